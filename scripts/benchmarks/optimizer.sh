#!/bin/bash
# usage: scripts/benchmarks/optimizer.sh curve|scale [BLOCKS...]
#
# Measures `huddlectl solve` on the requirements of the synthetic city. Needs no root.
#
#   curve   EST against redundancy, for both methods (BLOCKS is 32 unless given)
#   scale   time and memory at redundancy 2, beside the first size (64 and 200 unless given)
#
# BUILD=DIR measures the programs in DIR, and builds nothing.
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/../common.sh"

# measure BLOCKS OPTION...: prints EST, seconds on the clock, CPU seconds and peak KiB.
measure() {
	local requirements=$scratch/$1 est

	[[ -e $requirements ]] ||
		"$build/scripts/benchmarks/tools/city" requirements "$1" >"$requirements"
	command time -f '%e %U %S %M' -o "$scratch/time" \
		"$build/huddlectl" solve "${@:2}" "$requirements" >"$scratch/solution"
	read -r _ est <"$scratch/solution"
	awk -v est="${est%,}" '{ print est, $1, $2 + $3, $4 }' "$scratch/time"
}

curve() {
	local blocks redundancy best alone

	echo 'blocks  redundancy        best   copy-move'
	for blocks; do
		for redundancy in 1 1.25 1.5 2 3 4.2; do
			best=$(measure "$blocks" --redundancy "$redundancy")
			alone=$(measure "$blocks" --redundancy "$redundancy" --method copy-move)
			printf '%6s  %10s  %10s  %10s\n' "$blocks" "$redundancy" "${best%% *}" "${alone%% *}"
		done
	done
}

scale() {
	local blocks result

	for blocks; do
		result=$(measure "$blocks" --redundancy 2)
		echo "$blocks $result"
	done | awk '
		NR == 1 { print "blocks         EST  clock s   CPU s  CPU ratio     MB"; base = $4 }
		{
			printf "%6d  %10s  %7.1f  %6.1f  %9.1f  %5d\n",
				$1, $2, $3, $4, base ? $4 / base : 0, $5 * 1024 / 1e6
		}'
}

case ${1:-} in
curve) (($# > 1)) || set -- curve 32 ;;
scale) (($# > 1)) || set -- scale 64 200 ;;
-h | --help) usage 0 ;;
*) usage 2 ;;
esac
for blocks in "${@:2}"; do
	[[ $blocks =~ ^[1-9][0-9]*$ ]] || die "BLOCKS is a positive number, not '$blocks'"
done
need time
build=${BUILD:-}
[[ $build ]] || build release
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"$@"
