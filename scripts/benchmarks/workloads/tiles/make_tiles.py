"""Cuts a square map into a pyramid of tiles, ZOOM/COLUMN/ROW.jpg.

Levels with more pixels than the map has are enlarged from it.
"""

import argparse
from pathlib import Path

from osgeo import gdal

ZOOM_LEVELS = 8
TILE_PIXELS = 256
BANDS = 3


def write_level(world: gdal.Dataset, zoom: int, folder: Path) -> None:
    tile = gdal.GetDriverByName("MEM").Create("", TILE_PIXELS, TILE_PIXELS, BANDS)
    jpeg = gdal.GetDriverByName("JPEG")
    side = world.RasterXSize >> zoom
    for column in range(1 << zoom):
        column_folder = folder / str(column)
        column_folder.mkdir(parents=True, exist_ok=True)
        for row in range(1 << zoom):
            window = (column * side, row * side, side, side)
            pixels = world.ReadRaster(
                *window, TILE_PIXELS, TILE_PIXELS, resample_alg=gdal.GRIORA_Cubic
            )
            tile.WriteRaster(0, 0, TILE_PIXELS, TILE_PIXELS, pixels)
            jpeg.CreateCopy(str(column_folder / f"{row}.jpg"), tile, options=["QUALITY=92"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", help="the world in web Mercator")
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()

    gdal.UseExceptions()
    gdal.SetConfigOption("GDAL_PAM_ENABLED", "NO")  # no .aux.xml beside each tile
    world = gdal.Open(arguments.map)
    # GDAL opens each tile that it has written, and would list its folder every time.
    gdal.SetConfigOption("GDAL_DISABLE_READDIR_ON_OPEN", "EMPTY_DIR")
    for zoom in range(ZOOM_LEVELS):
        write_level(world, zoom, arguments.folder / str(zoom))


if __name__ == "__main__":
    main()
