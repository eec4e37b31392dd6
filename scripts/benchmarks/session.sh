#!/bin/bash
# usage: session.sh WORK HUDDLEFS OPTIONS RUN SEEDS bare | huddlefs | optimize MEGABYTES
#
# The guest's side of parts/outofcore.sh. It mounts the disk under test, and prints each seed with
# its checksum, and then figures as NAME=VALUE. `optimize` lays out WORK/history from nothing, while
# a program that holds so much memory reads all the time.
set -euo pipefail
work=$1 huddlefs=$2 options=$3 run=$4
read -ra seeds <<<"$5"
data=$work/disk/data point=$work/mnt state=$TMPDIR/state

# The workloads write beside what they have unpacked and built, which is read-only here.
mkdir "$TMPDIR/cache"
[[ ! -d $WORKLOAD_CACHE ]] || find "$WORKLOAD_CACHE" -mindepth 1 -maxdepth 1 -exec ln -st "$TMPDIR/cache" {} +
WORKLOAD_CACHE=$TMPDIR/cache

# mount_huddlefs STORE
mount_huddlefs() {
	"$huddlefs" "$data" "$point" -o "state=$state,store=$work/disk/$1,interval=0,$options"
}

# fail SEED
fail() {
	echo "seed $1: $(tail -n 1 "$TMPDIR/errors")"
	dmesg | grep 'Killed process' || true
	exit 1
}

run_seeds() {
	local seed checksum

	for seed in "${seeds[@]}"; do
		checksum=$("$run" "$point" "$seed" 2>"$TMPDIR/errors" | tail -n 1) || fail "$seed"
		echo "$seed $checksum"
	done
}

# The memory is taken once the daemon has filled its own, so that it has to give that back.
optimize_beside() {
	local optimizer

	echo "import $work/history" >"$point/.huddlefs/control"
	run_seeds
	# dd keeps its block for as long as nobody takes it from the pipe.
	exec 3< <(dd if=/dev/zero "bs=${1}MB" count=1 iflag=fullblock status=none)
	head -c 1 <&3 >/dev/null
	echo optimize >"$point/.huddlefs/control" &
	optimizer=$!
	while kill -0 "$optimizer" 2>/dev/null; do
		run_seeds
	done
	wait "$optimizer"
	exec 3<&-
	awk '$1 == "oom_kill" { print "oom_kills=" $2 }' /proc/vmstat
}

mount -o noatime /dev/ubdb "$work/disk"
case $6 in
bare)
	mount --bind "$data" "$point"
	run_seeds
	;;
huddlefs)
	cp -a "$work/trained" "$state"
	mount_huddlefs store
	run_seeds
	;;
optimize)
	mount_huddlefs new-store
	optimize_beside "$7"
	;;
esac
[[ $6 == bare ]] ||
	jq -r '.memory + .prefetch + .limits | to_entries[] | "\(.key)=\(.value)"' "$point/.huddlefs/stats.json"
umount "$point"
[[ $6 == bare ]] || flock "$state/lock" true
umount "$work/disk"
