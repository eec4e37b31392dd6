# shellcheck shell=bash disable=SC2154,SC2034
# What each policy is worth to the simulator: the stall with all of them, and with one left out.
# Nothing is timed, and the workload is not run if its histories are kept.

# print_simulation TITLE STALL_WITH_ALL
print_simulation() {
	local without_s

	without_s=$(simulated .stall_s)
	printf '%-26s %9.2f %+9.2f %6.0f %% %8.0f %9.1f %10.0f\n' "$1" "$without_s" \
		"$(calc "$without_s - $2")" "$(calc "100 * ($without_s - $2) / max($without_s, 0.01)")" \
		"$(simulated .seeks)" "$(simulated '.bytes_read / 1e6')" \
		"$(simulated '.store_bytes / 1e6')"
}

part_policies() {
	local policy all_s

	policies=${policies:-$(list_policies)}
	# The simulator takes inode numbers and the sizes of folders from the disk under test.
	new_dataset
	histories_are_kept || train history norewrite
	simulate
	all_s=$(simulated .stall_s)

	print_heading 'Policies, simulated'
	printf '%-26s %9s %9s %8s %8s %9s %10s\n' '' 'stall, s' 'more, s' saves seeks 'read, MB' \
		'store, MB'
	printf '%-26s %9.2f\n' "$bare" "$(simulated .bare_stall_s)"
	print_simulation 'all policies' "$all_s"
	for policy in $policies; do
		simulate --without "$policy"
		print_simulation "without $policy" "$all_s"
	done
}
