"""Reads planes of a volume, each across any of its three axes, and prints their checksum.

No one order of the volume's chunks suits all three axes.
"""

import argparse
import random
import zlib
from pathlib import Path

import h5py

PLANES = 6


def view_planes(path: Path, chance: random.Random) -> int:
    checksum = 0
    with h5py.File(path, "r") as file:
        volume = file["volume"]
        for _ in range(PLANES):
            axis = chance.randrange(3)
            plane: list[slice | int] = [slice(None)] * 3
            plane[axis] = int(volume.shape[axis] * chance.triangular(0.1, 0.9))
            checksum = zlib.crc32(volume[tuple(plane)].tobytes(), checksum)
    return checksum


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volume", type=Path)
    parser.add_argument("seed", type=int)
    arguments = parser.parse_args()
    print(view_planes(arguments.volume, random.Random(arguments.seed)))


if __name__ == "__main__":
    main()
