"""Browses a pyramid of tiles with GDAL's TMS client, and prints a checksum of the views.

The camera flies to a place, zooms in, wanders about and zooms out again. Places lie near cities,
whose popularity follows Zipf's law.
"""

import argparse
import hashlib
import math
import random
import urllib.parse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from osgeo import gdal

DEEPEST_ZOOM = 7
TILE_PIXELS = 256
WORLD_PIXELS = TILE_PIXELS << DEEPEST_ZOOM
MERCATOR_EDGE_M = 20037508.342789244
MAX_LATITUDE = 80
SCREEN_WIDTH, SCREEN_HEIGHT = 1280, 768
CACHE_BYTES = 64 << 20

PLACES = 8
FLIGHT_VIEWS = 3
REMOTE_SHARE = 0.2
NEAR_DEGREES, REMOTE_DEGREES = 1, 20

# Longitude and latitude, the most popular first.
CITIES: list[tuple[float, float]] = [
    (-0.13, 51.5),  # London
    (-74, 40.7),  # New York
    (139.7, 35.7),  # Tokyo
    (2.35, 48.9),  # Paris
    (-122.4, 37.8),  # San Francisco
    (77.2, 28.6),  # Delhi
    (-46.6, -23.5),  # Sao Paulo
    (151.2, -33.9),  # Sydney
    (31.2, 30),  # Cairo
    (116.4, 39.9),  # Beijing
    (12.5, 41.9),  # Rome
    (-99.1, 19.4),  # Mexico City
    (37.6, 55.8),  # Moscow
    (103.8, 1.35),  # Singapore
    (18.4, -33.9),  # Cape Town
    (29, 41),  # Istanbul
    (-87.6, 41.9),  # Chicago
    (100.5, 13.8),  # Bangkok
    (13.4, 52.5),  # Berlin
    (-58.4, -34.6),  # Buenos Aires
    (3.4, 6.5),  # Lagos
    (55.3, 25.2),  # Dubai
    (127, 37.6),  # Seoul
    (-3.7, 40.4),  # Madrid
    (36.8, -1.3),  # Nairobi
    (-77, -12),  # Lima
    (106.8, -6.2),  # Jakarta
    (-123.1, 49.3),  # Vancouver
    (72.9, 19.1),  # Mumbai
    (18.1, 59.3),  # Stockholm
    (-74.1, 4.7),  # Bogota
    (51.4, 35.7),  # Tehran
    (121, 14.6),  # Manila
    (174.8, -36.8),  # Auckland
    (-7.6, 33.6),  # Casablanca
    (85.3, 27.7),  # Kathmandu
    (-21.9, 64.1),  # Reykjavik
    (76.9, 43.2),  # Almaty
    (-149.9, 61.2),  # Anchorage
    (115.9, -32),  # Perth
]


class View(NamedTuple):
    longitude: float
    latitude: float
    scale: int  # pixels of the deepest level to one of the screen


def choose_place(chance: random.Random) -> tuple[float, float]:
    weights = [1 / rank for rank in range(1, len(CITIES) + 1)]
    longitude, latitude = chance.choices(CITIES, weights)[0]
    spread = REMOTE_DEGREES if chance.random() < REMOTE_SHARE else NEAR_DEGREES
    return longitude + chance.gauss(0, spread), latitude + chance.gauss(0, spread * 0.6)


def camera_path(chance: random.Random) -> Iterator[View]:
    longitude, latitude = 0.0, 20.0
    for _ in range(PLACES):
        to_longitude, to_latitude = choose_place(chance)
        for step in range(FLIGHT_VIEWS):
            yield View(
                longitude + (to_longitude - longitude) * step / FLIGHT_VIEWS,
                latitude + (to_latitude - latitude) * step / FLIGHT_VIEWS,
                16,
            )
        longitude, latitude = to_longitude, to_latitude
        for scale in (8, 4, 2, 1):
            yield View(longitude, latitude, scale)

        heading = chance.uniform(0, 2 * math.pi)
        for _ in range(chance.randint(4, 12)):
            heading += chance.gauss(0, 0.5)
            longitude += 2 * math.cos(heading)
            latitude += 1.5 * math.sin(heading)
            yield View(longitude, latitude, 1)
        for scale in (2, 4, 8):
            yield View(longitude, latitude, scale)


def open_map(folder: Path) -> gdal.Dataset:
    url = "file://" + urllib.parse.quote(str(folder.absolute())) + "/${z}/${x}/${y}.jpg"
    return gdal.Open(f"""<GDAL_WMS>
        <Service name="TMS"><ServerUrl>{url}</ServerUrl></Service>
        <DataWindow>
            <UpperLeftX>{-MERCATOR_EDGE_M}</UpperLeftX>
            <UpperLeftY>{MERCATOR_EDGE_M}</UpperLeftY>
            <LowerRightX>{MERCATOR_EDGE_M}</LowerRightX>
            <LowerRightY>{-MERCATOR_EDGE_M}</LowerRightY>
            <TileLevel>{DEEPEST_ZOOM}</TileLevel>
            <TileCountX>1</TileCountX>
            <TileCountY>1</TileCountY>
            <YOrigin>top</YOrigin>
        </DataWindow>
        <BlockSizeX>{TILE_PIXELS}</BlockSizeX>
        <BlockSizeY>{TILE_PIXELS}</BlockSizeY>
        <BandsCount>3</BandsCount>
    </GDAL_WMS>""")


def window_start(centre: float, size: int, scale: int) -> int:
    """Where a window begins along one axis: within the world, on a pixel of the level shown."""
    start = min(max(int(centre * WORLD_PIXELS - size / 2), 0), WORLD_PIXELS - size)
    return start // scale * scale


def read_view(world: gdal.Dataset, view: View) -> bytes:
    latitude = math.radians(max(-MAX_LATITUDE, min(MAX_LATITUDE, view.latitude)))
    width, height = SCREEN_WIDTH * view.scale, SCREEN_HEIGHT * view.scale
    left = window_start((view.longitude + 180) / 360, width, view.scale)
    top = window_start((1 - math.asinh(math.tan(latitude)) / math.pi) / 2, height, view.scale)
    pixels: bytes = world.ReadRaster(left, top, width, height, SCREEN_WIDTH, SCREEN_HEIGHT)
    return pixels


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("seed", type=int)
    arguments = parser.parse_args()

    gdal.UseExceptions()
    gdal.SetCacheMax(CACHE_BYTES)
    world = open_map(arguments.folder)
    checksum = hashlib.sha256()
    for view in camera_path(random.Random(1000 + arguments.seed)):
        checksum.update(read_view(world, view))
    print(checksum.hexdigest())


if __name__ == "__main__":
    main()
