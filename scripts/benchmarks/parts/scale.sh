# shellcheck shell=bash disable=SC2154
# Histories over a sparse dataset on the machine's own disk: requirements of 16 scattered ranges of
# 512 KiB. A store's bytes are real, so only the smallest has room for all. Its requirements are read
# four times each, so that storing them pays, and the others once.

# sparse_history FIRST COUNT SLOTS: prints the requirements from FIRST on, of one fixed shuffle.
sparse_history() {
	awk -v first="$1" -v count="$2" -v slots="$3" -v rounds="$rounds" -v now="$EPOCHSECONDS" 'BEGIN {
		srand(1)
		print "huddlefs-history 1\nfile 0 sparse"
		for (r = 0; r < first + count; r++) {
			line = "requirement " (r - first)
			for (i = 16 * r; i < 16 * r + 16; i++) {
				j = i + int(rand() * (slots - i)) % (slots - i)
				line = line sprintf(" 0:%.0f+128", (j in moved ? moved[j] : j) * 512)
				moved[j] = i in moved ? moved[i] : i
				delete moved[i]
			}
			if (r >= first)
				print line
		}
		for (v = 0; v < count * rounds; v++)
			printf "visit %d %d %d 10000 300\n", v < count ? v : rand() * count, v / 100, now
		print "end"
	}'
}

# The processor time of the daemon and of the optimizers that have ended, in seconds.
daemon_processor_s() {
	awk -v hertz="$(getconf CLK_TCK)" '{ print ($14 + $15 + $16 + $17) / hertz }' \
		"/proc/$(daemon_process)/stat"
}

# import_and_optimize FIRST COUNT SLOTS: sets $seconds, $processor_s and $written_bytes.
import_and_optimize() {
	sparse_history "$@" | "$huddlectl" import "$point" - >/dev/null
	processor_s=$(daemon_processor_s) written_bytes=$(statistic .store.bytes_written)
	timed optimize
	processor_s=$(calc "$(daemon_processor_s) - $processor_s")
	written_bytes=$(($(optimized .store.bytes_written) - written_bytes))
}

# measure_scale GIGABYTES MAX_SIZE ROUNDS
measure_scale() {
	local count=$(($1 * 120)) options=device=hdd,max_size=$2 rounds=$3 slots first_s row
	local processor_s written_bytes

	slots=$((count * 17))
	truncate -s $((slots * 2))M "$data/sparse"
	let_timestamps_settle
	mount_huddlefs scale "$data" "$options"
	import_and_optimize 0 "$count" "$slots"
	first_s=$processor_s
	printf -v row '%6d %9d %9d %7.1f %8.0f %7.0f' "$1" "$(optimized .layout.units)" \
		"$(optimized '.limits | .lost_visits + .unconsidered_visits')" "$seconds" \
		"$(optimized '.limits.optimizer_peak_bytes / 1e6')" \
		"$(calc "$(daemon_status VmHWM) / 1e6")"
	import_and_optimize "$count" $((count / 100)) "$slots"
	unmount_huddlefs scale

	empty_page_cache
	timed mount_huddlefs scale "$data" "$options"
	printf '%s %8.2f' "$row" "$seconds"
	scattered_reads sparse 1 2000 65536 $((2 << 20)) "$slots" >"$work/reads"
	play "$work/reads" "$point"
	printf ' %8.0f %7.0f %10.3f %8.3f\n' "$(calc "$(daemon_status RssAnon) / 1e6")" \
		"$(calc "$(daemon_status RssFile) / 1e6")" \
		"$(calc "$processor_s / $first_s")" "$(optimized "$written_bytes / ([.store.bytes, 1] | max)")"
	unmount_huddlefs scale
	rm -r "$work/scale.state" "$data/sparse"
}

part_scale() {
	data=$work/data
	mkdir "$data"
	printf '\nScale: times in s and memory in MB; after 1 %% more, shares of the first time and of the store\n'
	printf '%6s %9s %9s %7s %8s %7s %8s %8s %7s %10s %8s\n' \
		GB units 'left out' time optimizer daemon mounting serving mapped processor written
	measure_scale 4 10G 4
	measure_scale 100 100M 1
	measure_scale 1000 1G 1
}
