#!/bin/bash
# usage: scripts/benchmarks/placement.sh [HUDDLECTL]
#
# Prints the tables of docs/placement.md: what Sliding-Window leaves unserved under Zipf demand,
# and how its time grows. Without an argument it builds huddlectl first.
# shellcheck source=scripts/common.sh
. "$(dirname "$0")/../common.sh"

[[ ${1:-} != -h && ${1:-} != --help ]] || usage 0
(($#)) || build release huddlectl
huddlectl=${1:-$build/huddlectl}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export LC_ALL=C

# zipf DISKS STORAGE LOAD THETA: as many objects as fit, and as many clients as can be served.
# Rounding the running sum keeps the total exact. The objects come in random order.
zipf() {
	awk -v disks="$1" -v storage="$2" -v load="$3" -v theta="$4" 'BEGIN {
		srand(1)
		objects = disks * storage
		for (i = 1; i <= objects; i++)
			sum[i] = sum[i - 1] + i ^ (theta - 1)
		for (i = 1; i <= objects; i++) {
			so_far = int(sum[i] / sum[objects] * disks * load + 0.5)
			j = 1 + int(rand() * i)
			demand[i] = demand[j]
			demand[j] = so_far - before
			before = so_far
		}
		printf "{\"disks\": ["
		for (i = 1; i <= disks; i++)
			printf "%s{\"storage\": %d, \"load\": %d}", (i > 1 ? ", " : ""), storage, load
		printf "], \"demand\": ["
		for (i = 1; i <= objects; i++)
			printf "%s%d", (i > 1 ? ", " : ""), demand[i]
		print "]}"
	}'
}

unserved_table() {
	local storage theta served

	echo '| Storage | theta 0 | theta 0.5 | theta 1 | Bound |'
	echo '|---:|---:|---:|---:|---:|'
	for storage in 1 2 3 4 5 6 8 10 15 20; do
		printf '| %d ' "$storage"
		for theta in 0 0.5 1; do
			served=$(zipf 5 "$storage" 100 "$theta" | "$huddlectl" place - |
				sed -n 's/{"served": \([0-9]*\).*/\1/p')
			awk -v served="$served" 'BEGIN { printf "| %.1f %% ", 100 - served / 5 }'
		done
		awk -v k="$storage" 'BEGIN { printf "| %.1f %% |\n", 100 / (1 + sqrt(k)) ^ 2 }'
	done
}

# least_seconds FILE: user and system time of the whole command, the best of nine runs.
least_seconds() {
	local TIMEFORMAT='%3U %3S'

	for _ in {1..9}; do
		{ time "$huddlectl" place "$1" >/dev/null; } 2>&1
	done | awk 'NR == 1 || $1 + $2 < least { least = $1 + $2 } END { print least }'
}

scaling_table() {
	local disks

	echo '| Disks | Objects | CPU time | Against the row above |'
	echo '|---:|---:|---:|---:|'
	for disks in 100 1000; do
		zipf "$disks" 1000 1000000 0.5 >"$scratch/input"
		echo "$disks $(least_seconds "$scratch/input")"
	done | awk '{
		printf "| %d | %d | %.3f s | %s |\n", $1, $1 * 1000, $2,
			(before ? sprintf("%.1f times", $2 / before) : "")
		before = $2
	}'
}

unserved_table
echo
scaling_table
