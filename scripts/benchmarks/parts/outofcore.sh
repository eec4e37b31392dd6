# shellcheck shell=bash disable=SC2154
# All seeds one after another in one mount, in a guest with far less memory than they read. System
# calls are slow there, so the measure is how long the disk was busy. The layout is made outside, with
# ample memory.

# in_guest MEMORY COMMAND...: runs a command of session.sh, into $work/session.out.
in_guest() {
	"$top/scripts/guest" --memory "$1" --disk "$work/disk.slowdisk/disk" env \
		"CITY_READER=$CITY_READER" "CITY_BLOCKS=$CITY_BLOCKS" "WORKLOAD_CACHE=$workload_cache" \
		"$top/scripts/benchmarks/session.sh" "$work" "$huddlefs" \
		"device=$device${more_options:+,$more_options}" "$workload/run.sh" "${seeds[*]}" "${@:2}" \
		>"$work/session.out" || die "the guest failed: $(tail -n 3 "$work/session.out")"
}

# measure_session MEMORY CONTENDER: sets $busy_s, $session_seeks and $session_mb.
measure_session() {
	local seed

	say "measuring $2 with $1"
	set_profile "$profile"
	in_guest "$1" "$2"
	for seed in "${seeds[@]}"; do
		grep -qxF "$seed ${expected[$seed]}" "$work/session.out" || die "wrong result for seed $seed"
	done
	busy_s=$(calc "$(emulated_total busy_ms) / 1000")
	session_seeks=$(emulated_total seeks)
	session_mb=$(calc "$(disk_bytes_read) / 1e6")
}

# Plays the measured runs as one, with the room that the guest's daemon found.
simulate_session() {
	awk '$1 == "visit" { $3 = 1; $4 = time = time ? time : $4 } 1' "$kept.test" >"$work/session"
	data=$original simulate --test "$work/session" \
		-o "layout_page_cache=1T,page_cache=$(figure room_bytes "$work/session.out")"
}

part_outofcore() {
	local memory seed rows=() row bare_busy_s busy_s session_seeks session_mb

	$emulated || die "outofcore needs an emulated disk"
	new_dataset
	train huddlefs "store=$work/disk/store"
	optimize_state huddlefs "store=$work/disk/store"
	for seed in "${seeds[@]}"; do
		run_warm "$seed"
	done
	# A store follows a state that has moved, and refuses a copy of one.
	mv "$work/huddlefs.state" "$work/trained"
	cp "$kept.train" "$work/history"
	unmount "$work/disk"

	for memory in "${guest_sizes[@]}"; do
		measure_session "$memory" bare
		bare_busy_s=$busy_s
		printf -v row '%-7s %8.1f %6d %6.0f' "$memory" "$busy_s" "$session_seeks" "$session_mb"
		measure_session "$memory" huddlefs
		simulate_session
		rows+=("$(printf '%s %9.1f %6d %6.0f %9.2fx %10.0f %8.1f %10d %6.0f' "$row" "$busy_s" \
			"$session_seeks" "$session_mb" "$(calc "$bare_busy_s / $busy_s")" \
			"$(calc "$(figure budget_bytes "$work/session.out") / 1e6")" \
			"$(calc "$(figure lost_bytes "$work/session.out") / 1e6")" \
			"$(simulated .seeks)" "$(calc "$(simulated .bytes_read) / 1e6")")")
	done
	say "optimizing beside a program that holds 150 MB of 256"
	go_fast
	in_guest 256M optimize 150

	print_heading 'Out of core'
	printf '%-7s %22s %23s %30s %17s\n' '' "$bare" huddlefs '' simulated
	printf '%-7s %8s %6s %6s %9s %6s %6s %10s %10s %8s %10s %6s\n' memory 'busy, s' seeks MB \
		'busy, s' seeks MB "below $bare" 'budget, MB' 'lost, MB' seeks MB
	printf '%s\n' "${rows[@]}"
	printf 'Optimizing in 256M beside a reader of 150 MB: %d killed, a peak of %.0f MB, %d visits left out\n' \
		"$(figure oom_kills "$work/session.out")" \
		"$(calc "$(figure optimizer_peak_bytes "$work/session.out") / 1e6")" \
		"$(figure unconsidered_visits "$work/session.out")"
}
