# shellcheck shell=bash disable=SC2154,SC2034
# Running the workload. A stall is the wall time of a run on a cold disk, mounting included, less
# that of the same run with everything in memory. Every cold run's checksum is checked.

workload_title=$(basename "$workload")
[[ $workload_title != city ]] || workload_title+=" ($CITY_BLOCKS blocks, $CITY_READER)"
original=${original:-$scratch/original}
declare -A warm_s expected
# Totals over the seeds, by contender.
declare -A stall_s read_bytes frame_p95_ms

# Puts a copy of the dataset on a new disk, and sets $data to it.
new_dataset() {
	if [[ ! -e $original ]]; then
		say "making the dataset"
		foreign_folders+=("$original.new")
		quietly "$workload/make.sh" "$original.new"
		mv "$original.new" "$original"
	fi
	new_disk disk
	data=$work/disk/data
	cp -aH "$original" "$data"
	let_timestamps_settle
	stall_s=() read_bytes=() frame_p95_ms=()
}

# run_workload FOLDER SEED: leaves what it printed in $work/SEED.out and $work/SEED.err.
run_workload() {
	"$workload/run.sh" "$1" "$2" >"$work/$2.out" 2>"$work/$2.err" ||
		die "the workload failed on seed $2: $(tail -n 3 "$work/$2.err")"
}

check_result() {
	[[ $(tail -n 1 "$work/$1.out") == "${expected[$1]}" ]] || die "wrong result for seed $1"
}

# train NAME OPTIONS: a mount for each run, since the page cache would hide reads from the next.
train() {
	local seed

	say "training on $training_runs runs"
	for ((seed = 1; seed <= training_runs; seed++)); do
		with_huddlefs "$1" "$data" "device=$device,$2" run_workload "$point" "$seed"
	done
}

# Runs a seed from memory, and keeps its result and its best time so far.
run_warm() {
	timed run_workload "$original" "$1"
	warm_s[$1]=$(calc "min($seconds, ${warm_s[$1]:-$seconds})")
	expected[$1]=$(tail -n 1 "$work/$1.out")
}

# measure NAME RUNNER...: adds up the stalls of all seeds. RUNNER SEED does one run, and sets
# $seconds to its time.
measure() {
	local name=$1 seed p95_ms

	say "measuring $name"
	for seed in "${seeds[@]}"; do
		go_fast
		if [[ ! -v warm_s[$seed] ]]; then
			run_warm "$seed"
			run_warm "$seed"
			run_warm "$seed"
		fi
		go_cold run_warm "$seed"
		"${@:2}" "$seed"
		check_result "$seed"
		p95_ms=$(figure frame_p95_ms <(cat "$work/$seed".{out,err}))
		stall_s[$name]=$(calc "${stall_s[$name]:-0} + $seconds - ${warm_s[$seed]}")
		read_bytes[$name]=$((${read_bytes[$name]:-0} + $(disk_bytes_read)))
		frame_p95_ms[$name]=$(calc "${frame_p95_ms[$name]:-0} + $p95_ms / ${#seeds[@]}")
	done
	go_fast
	# Below the noise, a ratio would say nothing.
	stall_s[$name]=$(calc "max(${stall_s[$name]}, 0.01)")
}

run_bare() {
	timed run_workload "$data" "$1"
}

# mount_and_run MOUNT_COMMAND... SEED
mount_and_run() {
	"${@:1:$#-1}"
	run_workload "$point" "${!#}"
}

# run_huddlefs NAME OPTIONS SEED
run_huddlefs() {
	timed mount_and_run mount_huddlefs "$1" "$data" "device=$device,$2" "$3"
	unmount_huddlefs "$1"
}

# optimize_state NAME OPTIONS
optimize_state() {
	say "optimizing $1"
	with_huddlefs "$1" "$data" "device=$device,$2" optimize
}

print_heading() {
	printf '\n%s: %s on %s, trained on %s runs, seeds %s\n' \
		"$1" "$workload_title" "$disk_title" "$training_runs" "${seeds[*]}"
}
