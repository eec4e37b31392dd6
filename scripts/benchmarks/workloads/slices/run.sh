#!/bin/bash
# usage: run.sh DIR SEED
#
# A slice viewer on h5py, which cuts six planes through the volume.
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/../common.sh"

(($# == 2)) || usage 2
need python3-h5py
exec "$python" "$here/view_slices.py" "$1/brain.h5" "$2"
