# shellcheck shell=bash disable=SC2154
# The dataset and the store share one cold disk. The rewrite's time is all of `optimize`, choosing
# the layout included, and that of cp includes its sync.

copy_and_sync() {
	cp --reflink=never "$1" "$1.copy"
	sync "$1.copy"
}

time_rewrite() {
	go_cold
	timed optimize
	go_fast
}

# Sets $alone_s and $beside_s for one reader of random pieces, which starts once the rewrite reads.
time_reader() {
	local rewrite

	go_cold
	play "$work/reads" "$point"
	alone_s=$seconds

	go_cold
	optimize &
	rewrite=$!
	while kill -0 "$rewrite" 2>/dev/null && (($(statistic .store.bytes_written) == 0)); do
		sleep 0.05
	done
	play "$work/reads" "$point"
	beside_s=$seconds
	kill -0 "$rewrite" 2>/dev/null || say "the rewrite ended before the reader, which flatters it"
	go_fast
	wait "$rewrite"
}

part_rewrite() {
	local bytes rewrite_s copy_s alone_s beside_s options=device=$device,store=$work/disk/store

	new_dataset
	noise_file "$data/unrelated" 256
	scattered_reads unrelated 1 300 65536 262144 1024 >"$work/reads"
	train timed norewrite
	copy_history timed disturbed

	say "rewriting"
	with_huddlefs timed "$data" "$options" time_rewrite
	rewrite_s=$seconds bytes=$(optimized .store.bytes_written)
	((bytes)) || die "nothing was rewritten: $(optimized .optimizer.reason)"
	rm -r "$work/disk/store"

	say "reading beside a rewrite"
	with_huddlefs disturbed "$data" "$options,norecord" time_reader
	rm -r "$work/disk/store"

	head -c "$bytes" /dev/urandom >"$work/disk/file"
	go_cold
	timed copy_and_sync "$work/disk/file"
	copy_s=$seconds
	go_fast

	printf '\nRewrite: %s on %s, trained on %s runs\n' \
		"$workload_title" "$disk_title" "$training_runs"
	printf '%.0f MB rewritten in %.1f s, and copied by cp in %.1f s: %.2f times as long\n' \
		"$(calc "$bytes / 1e6")" "$rewrite_s" "$copy_s" "$(calc "$rewrite_s / $copy_s")"
	printf 'A reader took %.2f s alone and %.2f s beside a rewrite: it kept %.0f %% of its speed\n' \
		"$alone_s" "$beside_s" "$(calc "100 * $alone_s / $beside_s")"
}
