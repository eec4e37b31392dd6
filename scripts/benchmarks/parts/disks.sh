# shellcheck shell=bash disable=SC2154
# The seeds run all at once. The dataset has a further disk to itself, so reads that
# were never seen before cost the same however many disks the store has. Stalls here are of
# plain wall time, since the user times of runs that overlap cannot be taken off it.

# run_together FOLDER
run_together() {
	local seed run runs=()

	for seed in "${seeds[@]}"; do
		run_workload "$1" "$seed" &
		runs+=($!)
	done
	for run in "${runs[@]}"; do
		wait "$run"
	done
}

# Sets $seconds, and $shares to where the bytes came from.
time_together() {
	local seed

	timed run_together "$point"
	for seed in "${seeds[@]}"; do
		check_result "$seed"
	done
	shares=$(statistic '(.reads | "\(100 * .store_bytes / (.store_bytes + .dataset_bytes) | round)")
		+ " %; MB from each disk: " + ([.store.disks[].bytes_read / 1e6 | round] | join(" "))')
}

# best_together NAME OPTIONS [COMMAND]: sets $seconds and $shares from the best of three cold rounds,
# since a kernel that reclaims idle memory can spoil one. The command runs before each mount.
best_together() {
	local round best best_shares

	for ((round = 0; round < 3; round++)); do
		go_cold run_together "$original"
		"${3:-true}"
		with_huddlefs "$1" "$data" "device=$device,$2" time_together
		go_fast
		best=$(calc "min($seconds, ${best:-$seconds})")
		[[ $best != "$seconds" ]] || best_shares=$shares
	done
	seconds=$best shares=$best_shares
}

part_disks() {
	local seed count options shares together_warm_s floor_s stores=()
	local -A wall_s stall_s served

	if ! $emulated; then
		say "disks: left out, since it needs several emulated disks"
		return
	fi
	new_dataset
	train history norewrite
	for seed in "${seeds[@]}"; do
		run_warm "$seed"
	done
	timed run_together "$original"
	together_warm_s=$seconds

	for count in 1 2 4; do
		while ((${#stores[@]} < count)); do
			new_disk "disk${#stores[@]}"
			stores+=("$work/disk${#stores[@]}/store")
		done
		options=store=$(IFS=: && echo "${stores[*]}")
		copy_history history "$count-disks"
		optimize_state "$count-disks" "$options"
		best_together "$count-disks" "$options"
		wall_s[$count]=$seconds served[$count]=$shares
		if ((count == 4)); then
			best_together "$count-disks" "$options" go_fast
			floor_s=$seconds
		fi
		rm -r "${stores[@]}"
	done

	print_heading Disks
	printf 'All seeds at once take %.2f s from memory. The dataset is on a further disk.\n' \
		"$together_warm_s"
	printf '%5s %8s %8s %9s %11s  %s\n' disks 'wall, s' faster 'stall, s' 'less stall' 'from the store'
	for count in 1 2 4; do
		stall_s[$count]=$(calc "max(${wall_s[$count]} - $together_warm_s, 0.01)")
		printf '%5d %8.2f %7.2fx %9.2f %10.2fx  %s\n' "$count" "${wall_s[$count]}" \
			"$(calc "${wall_s[1]} / ${wall_s[$count]}")" "${stall_s[$count]}" \
			"$(calc "${stall_s[1]} / ${stall_s[$count]}")" "${served[$count]}"
	done
	printf 'Four disks without any delay take %.2f s: %.2fx faster, with %.2fx less stall.\n' \
		"$floor_s" "$(calc "${wall_s[1]} / $floor_s")" \
		"$(calc "${stall_s[1]} / max($floor_s - $together_warm_s, 0.01)")"
}
