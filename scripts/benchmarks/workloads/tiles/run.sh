#!/bin/bash
# usage: run.sh DIR SEED
#
# GDAL's client for tiled maps, on a camera path that visits eight places.
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/../common.sh"

(($# == 2)) || usage 2
need python3-gdal
exec "$python" "$here/browse_map.py" "$1" "$2"
