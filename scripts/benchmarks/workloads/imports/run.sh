#!/bin/bash
# usage: run.sh DIR SEED
#
# Python starts with every library's folder on its path, and imports NumPy and three more modules.
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/../common.sh"

(($# == 2)) || usage 2
new_temporary_folder
MPLCONFIGDIR=$temporary OPENBLAS_NUM_THREADS=1 "$python" -S -B "$here/import_some.py" "$1" "$2"
