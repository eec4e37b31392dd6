# shellcheck shell=bash disable=SC2154
# Pages that do not touch, read in random order, each become a unit. The daemon measured is a new
# one that mounts the result with a cold page cache and serves a tenth of those reads. All lies on
# the machine's own disk: a sparse dataset, and a store of 4 KiB a unit.

measure_memory() {
	local count=$1 stride=$((16 * 4096)) options=device=hdd mount_s idle_bytes bytes units bound

	truncate -s $((count * stride)) "$data/pages"
	scattered_reads pages 1 "$count" 4096 "$stride" "$count" >"$work/reads"
	head -n $((count / 10 + 1)) "$work/reads" >"$work/some-reads"
	let_timestamps_settle
	with_huddlefs memory "$data" "$options" play "$work/reads" "$point"
	with_huddlefs memory "$data" "$options" optimize

	empty_page_cache
	timed mount_huddlefs memory "$data" "$options"
	mount_s=$seconds
	idle_bytes=$(daemon_status VmRSS)
	play "$work/some-reads" "$point"
	bytes=$(daemon_status VmRSS) units=$(statistic .layout.units)
	bound=$(($(statistic .settings.cache) + 64000000 + 150 * units))
	printf '%10d %9d %9.2f %9.1f %12.1f %9.2f %12.0f %%\n' "$count" "$units" "$mount_s" \
		"$(calc "$idle_bytes / 1e6")" "$(calc "$bytes / 1e6")" "$(calc "$bytes / $bound")" \
		"$(statistic '.reads | 100 * .store_bytes / (.store_bytes + .dataset_bytes)')"
	unmount_huddlefs memory
	rm -r "$work/memory.state" "$data/pages"
}

# Small files that were read once, and are in the log.
measure_kept_files() {
	local count=$1 options=keep=always,device=cloud,fill=0,without=neighbours folder mount_s idle_bytes

	for ((folder = 0; folder * 1000 < count; folder++)); do
		mkdir -p "$data/small/$folder"
		head -c 100000 /dev/urandom | split -a 3 -d -b 100 - "$data/small/$folder/tile-"
	done
	let_timestamps_settle
	with_huddlefs kept "$data" "$options" read_small_files

	empty_page_cache
	timed mount_huddlefs kept "$data" "$options"
	mount_s=$seconds
	sleep 3
	idle_bytes=$(daemon_status VmRSS)
	printf '%10d %9d %9.2f %9.1f\n' "$count" "$(statistic '.store.kept_bytes / 100')" "$mount_s" \
		"$(calc "$idle_bytes / 1e6")"
	unmount_huddlefs kept
	rm -r "$work/kept.state" "$data/small"
}

read_small_files() {
	find "$point/small" -type f -print0 | xargs -0 -P 2 -n 10000 cat >/dev/null
}

part_memory() {
	local count

	data=$work/data
	mkdir "$data"
	printf '\nMemory: RSS, and its ratio to a bound of cache + 64 MB + 150 bytes a unit\n'
	printf '%10s %9s %9s %9s %12s %9s %14s\n' \
		'pages read' units 'mount, s' 'idle, MB' 'serving, MB' /bound 'from the store'
	for count in "${unit_counts[@]}"; do
		measure_memory "$count"
	done
	printf '\n%10s %9s %9s %9s\n' 'files read' kept 'mount, s' 'idle, MB'
	for count in "${unit_counts[@]}"; do
		measure_kept_files "$count"
	done
}
