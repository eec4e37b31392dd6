# shellcheck shell=bash disable=SC2034 source-path=SCRIPTDIR
# Sourced by the make.sh and run.sh of the workloads with real data.
. "$(dirname "${BASH_SOURCE[0]}")/../../common.sh"
. "$top/scripts/benchmarks/workloads/cache.sh"

here=$(cd "$(dirname "$0")" && pwd)
# Debian's modules are installed for this interpreter, whichever comes first on the path.
python=/usr/bin/python3

# Sets $temporary to an empty folder that goes away with the script.
new_temporary_folder() {
	mkdir -p "$workload_cache"
	temporary=$(mktemp -d "$workload_cache/temporary.XXXXXX")
	trap 'rm -rf "$temporary"' EXIT
}
