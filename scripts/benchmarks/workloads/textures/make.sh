#!/bin/bash
# usage: make.sh DIR
#
# The mesh of a Cessna 172P, its liveries and 64 terrain textures, tiled and MIP-mapped.
# Data: FlightGear (GPL-2+), from its Debian package (1.3 GB).
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/../common.sh"

(($# == 1)) || usage 2
need openimageio-tools python3
unpack flightgear-data-base
"$python" "$here/make_scene.py" \
	"$workload_cache/flightgear-data-base/usr/share/games/flightgear" "$1"
