# shellcheck shell=bash disable=SC2154,SC2034
# Running the workload. A stall is the time of a run on a cold disk, mounting included, less that of
# the same run with everything in memory. Both are wall time less the workload's own user time,
# which drifts by more than the stall; so a workload has to compute on one thread. Every cold run's
# checksum is checked.

workload_name=$(basename "$(realpath -s -- "$workload")")
workload_title=$workload_name
[[ $workload_title != city ]] || workload_title+=" ($CITY_BLOCKS blocks, $CITY_READER)"
original=${original:-$scratch/original}
declare -A expected
# Totals over the seeds, by contender.
declare -A stall_s seeks read_bytes frame_p95_ms frame_max_ms

make_original() {
	[[ ! -e $original ]] || return 0
	say "making the dataset"
	foreign_folders+=("$original.new")
	quietly "$workload/make.sh" "$original.new"
	mv "$original.new" "$original"
}

# Puts a copy of the dataset on a new disk, and sets $data to it.
new_dataset() {
	make_original
	new_disk disk
	data=$work/disk/data
	cp -aH "$original" "$data"
	let_timestamps_settle
	stall_s=() seeks=() read_bytes=() frame_p95_ms=() frame_max_ms=()
}

# run_workload FOLDER SEED [LAUNCHER...]: leaves what it printed in $work/SEED.out and
# $work/SEED.err, and its user time in $work/SEED.user.
run_workload() {
	local TIMEFORMAT=%3U

	{ time "${@:3}" "$workload/run.sh" "$1" "$2" >"$work/$2.out" 2>"$work/$2.err"; } \
		2>"$work/$2.user" || die "the workload failed on seed $2: $(tail -n 3 "$work/$2.err")"
}

check_result() {
	[[ $(tail -n 1 "$work/$1.out") == "${expected[$1]}" ]] || die "wrong result for seed $1"
}

# record NAME OPTIONS SEED...: a mount for each run, since the page cache would hide reads from the
# next.
record() {
	local seed

	for seed in "${@:3}"; do
		with_huddlefs "$1" "$data" "device=$device,$2" run_workload "$point" "$seed"
	done
}

# train NAME OPTIONS
train() {
	local training_seeds

	say "training on $training_runs runs"
	mapfile -t training_seeds < <(seq "$training_runs")
	record "$1" "$2" "${training_seeds[@]}"
	keep_histories "$1" "$2"
}

# less_user_time SEED: prints $seconds less the user time of the seed's last run.
less_user_time() {
	calc "$seconds - $(<"$work/$1.user")"
}

# run_warm SEED: runs it on the original, and keeps its result.
run_warm() {
	timed run_workload "$original" "$1"
	expected[$1]=$(tail -n 1 "$work/$1.out")
}

# time_warm SEED: sets $warm_s. The first of its two runs loads the program and the original.
time_warm() {
	run_warm "$1"
	warm_s=$(less_user_time "$1")
	run_warm "$1"
	warm_s=$(calc "min($warm_s, $(less_user_time "$1"))")
}

# measure NAME RUNNER...: adds up the stalls of all seeds. RUNNER SEED does one run, and sets
# $seconds to its time.
measure() {
	local name=$1 seed warm_s cold_s p95_ms max_ms

	say "measuring $name"
	for seed in "${seeds[@]}"; do
		go_cold time_warm "$seed"
		"${@:2}" "$seed"
		cold_s=$(less_user_time "$seed")
		check_result "$seed"
		p95_ms=$(figure frame_p95_ms <(cat "$work/$seed".{out,err}))
		max_ms=$(figure frame_max_ms <(cat "$work/$seed".{out,err}))
		stall_s[$name]=$(calc "${stall_s[$name]:-0} + $cold_s - ($warm_s)")
		seeks[$name]=$((${seeks[$name]:-0} + $(emulated_total seeks)))
		read_bytes[$name]=$((${read_bytes[$name]:-0} + $(disk_bytes_read)))
		frame_p95_ms[$name]=$(calc "${frame_p95_ms[$name]:-0} + $p95_ms / ${#seeds[@]}")
		frame_max_ms[$name]=$(calc "max(${frame_max_ms[$name]:-0}, $max_ms)")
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
