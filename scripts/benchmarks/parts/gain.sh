# shellcheck shell=bash disable=SC2154
# One history, used three ways: to fetch ahead from the dataset, from a store without copies, and
# from a store with as many copies as pay.

part_gain() {
	local name options previous=$bare
	local -A store_mb=([$bare]=0) redundancy=([$bare]=1)
	local -A option=([prediction]=",norewrite" [layout]=",redundancy=1" [redundancy]="")

	new_dataset
	train history norewrite
	measure "$bare" run_bare
	for name in prediction layout redundancy; do
		options=store=$work/disk/store${option[$name]}
		copy_history history "$name"
		optimize_state "$name" "$options"
		store_mb[$name]=$(optimized '.store.bytes / 1e6')
		redundancy[$name]=$(optimized .store.redundancy)
		measure "$name" run_huddlefs "$name" "$options"
		rm -rf "$work/disk/store"
	done

	print_heading Gain
	printf '%-10s %9s %9s %10s %11s %11s %13s\n' '' 'stall, s' 'read, MB' 'store, MB' \
		redundancy "below $bare" 'this step adds'
	for name in "$bare" prediction layout redundancy; do
		printf '%-10s %9.2f %9.1f %10.0f %11.2f %10.2fx %13.2fx\n' "$name" \
			"${stall_s[$name]}" "$(calc "${read_bytes[$name]} / 1e6")" \
			"${store_mb[$name]}" "${redundancy[$name]}" \
			"$(calc "${stall_s[$bare]} / ${stall_s[$name]}")" \
			"$(calc "${stall_s[$previous]} / ${stall_s[$name]}")"
		previous=$name
	done
}
