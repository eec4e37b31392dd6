"""Enlarges the Colin27 scan four times along each axis, into a chunked HDF5 volume."""

import argparse
import gzip
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

NIFTI_HEADER_BYTES = 352
SCAN_SHAPE = (316, 370, 301)
SCALE = 4
CHUNK_SIDE = 32
NOISE_LEVELS = 8


def read_scan(path: Path) -> NDArray[np.uint8]:
    voxels = gzip.decompress(path.read_bytes())
    return np.frombuffer(voxels, np.uint8, offset=NIFTI_HEADER_BYTES).reshape(SCAN_SHAPE)


def write_volume(scan: NDArray[np.uint8], path: Path) -> None:
    generator = np.random.default_rng(1)
    planes_per_slab = CHUNK_SIDE // SCALE
    with h5py.File(path, "w") as file:
        volume = file.create_dataset(
            "volume",
            [SCALE * side for side in scan.shape],
            np.uint8,
            chunks=(CHUNK_SIDE,) * 3,
            compression="gzip",
            compression_opts=1,
        )
        for first in range(0, len(scan), planes_per_slab):
            slab = scan[first : first + planes_per_slab]
            for axis in range(3):
                slab = slab.repeat(SCALE, axis)
            # Without noise in the tissue, repeated voxels compress far better than a finer scan.
            noise = generator.integers(0, NOISE_LEVELS, slab.shape, np.uint8)
            volume[SCALE * first : SCALE * first + len(slab)] = slab + (slab > 0) * noise


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan", type=Path, help="ch2better.nii.gz")
    parser.add_argument("volume", type=Path, help="the file to write")
    arguments = parser.parse_args()
    write_volume(read_scan(arguments.scan), arguments.volume)


if __name__ == "__main__":
    main()
