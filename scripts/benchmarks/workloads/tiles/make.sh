#!/bin/bash
# usage: make.sh DIR
#
# A map of the world as 21,845 JPEG tiles in web Mercator, at zoom levels 0 to 7.
# Data: Blue Marble, by NASA Earth Observatory, from FlightGear's Debian package (1.3 GB).
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/../common.sh"

(($# == 1)) || usage 2
need gdal-bin python3-gdal
unpack flightgear-data-base
new_temporary_folder

globe=$workload_cache/flightgear-data-base/usr/share/games/flightgear/Textures/Globe/globe_colors.jpg
edge_m=20037508.342789244 # of the projection, from its centre
gdal_translate -q -a_srs EPSG:4326 -a_ullr -180 90 180 -90 -co TILED=YES \
	"$globe" "$temporary/globe.tif"
gdalwarp -q -t_srs EPSG:3857 -te "-$edge_m" "-$edge_m" "$edge_m" "$edge_m" -ts 8192 8192 \
	-r bilinear -co TILED=YES "$temporary/globe.tif" "$temporary/mercator.tif"
gdaladdo -q -r average "$temporary/mercator.tif" 2 4 8 16 32
"$python" "$here/make_tiles.py" "$temporary/mercator.tif" "$1"
