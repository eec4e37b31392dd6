# shellcheck shell=bash disable=SC2154
# The runs of the part `stall`, measured, beside what the simulator makes of their histories.

# print_comparison TITLE DECIMALS MEASURED SIMULATED
print_comparison() {
	printf '%-22s %10.*f %10.*f' "$1" "$2" "$3" "$2" "$4"
	awk -v measured="$3" -v simulated="$4" \
		'BEGIN { if (measured > 0) printf " %7.2f", simulated / measured; print "" }'
}

part_simulator() {
	local options=store=$work/disk/store

	new_dataset
	train huddlefs "$options"
	simulate
	optimize_state huddlefs "$options"
	measure "$bare" run_bare
	measure huddlefs run_huddlefs huddlefs "$options"

	print_heading Simulator
	printf '%-22s %10s %10s %7s\n' '' measured simulated ratio
	print_comparison "$bare: stall, s" 2 "${stall_s[$bare]}" "$(simulated .bare_stall_s)"
	print_comparison 'huddlefs: stall, s' 2 "${stall_s[huddlefs]}" "$(simulated .stall_s)"
	! $emulated || print_comparison 'huddlefs: seeks' 0 "${seeks[huddlefs]}" "$(simulated .seeks)"
	print_comparison 'huddlefs: read, MB' 1 "$(calc "${read_bytes[huddlefs]} / 1e6")" \
		"$(simulated '.bytes_read / 1e6')"
	print_comparison 'huddlefs: store, MB' 1 "$(optimized '.store.bytes / 1e6')" \
		"$(simulated '.store_bytes / 1e6')"
	printf '%s read %.1f MB' "$bare" "$(calc "${read_bytes[$bare]} / 1e6")"
	! $emulated || printf ' with %d seeks' "${seeks[$bare]}"
	echo
	print_heading 'The simulated stall, by cause'
	simulated '.causes | to_entries[] | "\(.key) \(.value)"' | awk '{ printf "%-22s %10.2f\n", $1, $2 }'
}
