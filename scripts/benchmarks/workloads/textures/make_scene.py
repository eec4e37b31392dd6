"""Turns FlightGear's Cessna 172P and terrain textures into the scene that render.cpp reads.

scene.txt   a line for each livery, "L" and a texture for each slot;
            then one for each kind of ground, "G" and its texture
c172p.tri   triangles: nine floats of position, six of texture coordinates, and the slot
*/*.tx      the textures, tiled and MIP-mapped
"""

import argparse
import struct
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# render.cpp relies on this order: the last three are the normal maps of the first three.
SLOTS = [
    "fuselage",
    "wing",
    "tail",
    "interior",
    "panel",
    "panel_parts",
    "prop",
    "lights",
    "fuselage-normal",
    "wing-normal",
    "tail-normal",
]
GROUND_TEXTURES = 64
MAX_TRANSPARENCY = 0.5
TRIANGLE = struct.Struct("<15fi")

Point = list[float]


class Corner(NamedTuple):
    position: Point
    uv: Point


def translate(origin: Point, offset: list[str]) -> Point:
    return [start + float(step) for start, step in zip(origin, offset, strict=False)]


class MeshReader:
    """Reads a model in the AC3D format as packed triangles.

    It leaves out glass, the halos of lights, and helpers without a texture such as click targets.
    """

    def __init__(self, lines: Iterator[str]) -> None:
        self.lines = lines
        self.transparent: list[bool] = []  # by material

    def triangles(self) -> Iterator[bytes]:
        for line in self.lines:
            if line.startswith("MATERIAL"):
                self.transparent.append(float(line.split()[-1]) > MAX_TRANSPARENCY)
            elif line.startswith("OBJECT"):
                yield from self.read_object([0, 0, 0])

    def read_rows(self, count: str) -> list[list[str]]:
        return [next(self.lines).split() for _ in range(int(count))]

    def read_object(self, origin: Point) -> Iterator[bytes]:
        texture, material = "", 0
        vertices: list[Point] = []
        for line in self.lines:
            match line.split():
                case ["data", *_]:
                    next(self.lines)
                case ["loc", *offset]:
                    origin = translate(origin, offset)
                case ["texture", name, *_]:
                    texture = Path(name.strip('"')).with_suffix("").as_posix()
                case ["numvert", count]:
                    vertices = [translate(origin, row) for row in self.read_rows(count)]
                case ["mat", index]:
                    material = int(index)
                case ["refs", count]:
                    polygon = [
                        Corner(vertices[int(row[0])], [float(row[1]), float(row[2])])
                        for row in self.read_rows(count)
                    ]
                    if texture in SLOTS and texture != "lights" and not self.transparent[material]:
                        yield from triangle_fan(polygon, SLOTS.index(texture))
                case ["kids", count]:
                    for _ in range(int(count)):
                        next(self.lines)  # the child's OBJECT line
                        yield from self.read_object(origin)
                    return


def triangle_fan(polygon: list[Corner], slot: int) -> Iterator[bytes]:
    for second in range(1, len(polygon) - 1):
        corners = (polygon[0], polygon[second], polygon[second + 1])
        positions = [value for corner in corners for value in corner.position]
        uvs = [value for corner in corners for value in corner.uv]
        yield TRIANGLE.pack(*positions, *uvs, slot)


def convert_texture(image: Path, scene: Path, folder: str) -> str:
    """Makes a texture of the image, unless it is there, and returns its path in the scene."""
    name = f"{folder}/{image.stem}.tx"
    texture = scene / name
    if not texture.exists():
        texture.parent.mkdir(parents=True, exist_ok=True)
        options = ["--threads", "1", "--oiio", "--wrap", "periodic"]
        subprocess.run(["maketx", *options, str(image), "-o", str(texture)], check=True)
    return name


def convert_livery(livery: Path, models: Path, scene: Path) -> Iterator[str]:
    """A slot that the livery does not paint has the aircraft's own texture."""
    for slot in SLOTS:
        image = livery / f"{slot}.png"
        if image.exists():
            yield convert_texture(image, scene, f"livery/{livery.name}")
        else:
            yield convert_texture(models / image.name, scene, "c172p")


def largest_images(folder: Path, count: int) -> list[Path]:
    return sorted(folder.glob("*.png"), key=lambda path: (-path.stat().st_size, path))[:count]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("flightgear", type=Path, help="the folder of FlightGear's data")
    parser.add_argument("scene", type=Path, help="the folder to write")
    arguments = parser.parse_args()
    scene: Path = arguments.scene
    models: Path = arguments.flightgear / "Aircraft/c172p/Models"

    scene.mkdir(parents=True, exist_ok=True)
    with (scene / "scene.txt").open("w") as listing:
        for livery in sorted((models / "Liveries").iterdir()):
            if (livery / "fuselage.png").exists():
                print("L", *convert_livery(livery, models, scene), file=listing)
        for image in largest_images(arguments.flightgear / "Textures/Terrain", GROUND_TEXTURES):
            print("G", convert_texture(image, scene, "terrain"), file=listing)
    with (models / "c172p.ac").open(errors="replace") as model:
        (scene / "c172p.tri").write_bytes(b"".join(MeshReader(model).triangles()))


if __name__ == "__main__":
    main()
