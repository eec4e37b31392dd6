# shellcheck shell=bash disable=SC2154
# The dataset, the squashfs image and the store share the disk under test. The catalog is on the
# machine's own disk.

run_squashfs() {
	timed mount_and_run mount -o loop,ro "$work/disk/image" "$point" "$1"
	unmount "$point"
}

part_stall() {
	local name options=store=$work/disk/store

	new_dataset
	quietly mksquashfs "$data" "$work/disk/image" -noD -noF
	train huddlefs "$options"
	optimize_state huddlefs "$options"
	measure "$bare" run_bare
	measure squashfs run_squashfs
	measure huddlefs run_huddlefs huddlefs "$options"

	print_heading Stall
	printf '%-10s %9s %9s %22s %11s\n' '' 'stall, s' 'read, MB' 'mean p95 of frames, ms' \
		'slowest, ms'
	for name in "$bare" squashfs huddlefs; do
		printf '%-10s %9.2f %9.1f %22.1f %11.0f\n' "$name" "${stall_s[$name]}" \
			"$(calc "${read_bytes[$name]} / 1e6")" "${frame_p95_ms[$name]}" \
			"${frame_max_ms[$name]}"
	done
	for name in "$bare" squashfs; do
		printf 'Beside %s: %.2f times less stall' "$name" \
			"$(calc "${stall_s[$name]} / ${stall_s[huddlefs]}")"
		[[ ${read_bytes[$name]} == 0 ]] || printf ', %.2f times the bytes' \
			"$(calc "${read_bytes[huddlefs]} / ${read_bytes[$name]}")"
		[[ ${frame_p95_ms[$name]} == 0.000000 ]] || printf ', %.2f times less frame delay' \
			"$(calc "${frame_p95_ms[$name]} / ${frame_p95_ms[huddlefs]}")"
		echo
	done
	printf 'Store: %.0f MB at redundancy %.2f, with a preload set of %.0f MB\n' \
		"$(optimized '.store.bytes / 1e6')" "$(optimized .store.redundancy)" \
		"$(optimized '.layout.opening_bytes / 1e6')"
}
