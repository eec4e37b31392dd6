#!/bin/bash
# usage: make.sh DIR
#
# A brain scan as one HDF5 volume in compressed chunks.
# Data: the Colin27 MRI (ch2better, 0.5 mm), from MRIcron's Debian package.
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/../common.sh"

(($# == 1)) || usage 2
need python3-h5py python3-numpy
unpack mricron-data
new_temporary_folder
"$python" "$here/make_volume.py" \
	"$workload_cache/mricron-data/usr/share/mricron/templates/ch2better.nii.gz" \
	"$temporary/brain.h5"
# HDF5 writes out of order. A copy lies on the disk as a downloaded file would.
mkdir -p "$1"
cp "$temporary/brain.h5" "$1/brain.h5"
