#!/bin/bash
# usage: run.sh DIR SEED
#
# Ray-traces 12 frames of an airfield. The first run compiles the renderer.
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/../common.sh"

(($# == 2)) || usage 2
renderer=$workload_cache/textures-renderer
if [[ ! $renderer -nt $here/render.cpp ]]; then
	need g++ libembree-dev libfmt-dev libimath-dev libopenimageio-dev
	new_temporary_folder
	g++ -O2 -std=c++17 -Wall -Wextra "$here/render.cpp" -o "$temporary/renderer" \
		-lOpenImageIO -lOpenImageIO_Util -lembree3 -lfmt
	mv "$temporary/renderer" "$renderer"
fi
"$renderer" "$1" "$2"
