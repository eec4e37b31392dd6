# shellcheck shell=bash disable=SC2154
# A node that learned for itself, beside a fresh one that only imported its history.

exchange_history() {
	with_huddlefs learned "$data" "device=$device" \
		"$build/huddlectl" export "$point" -o "$work/history"
	with_huddlefs imported "$data" "device=$device" \
		"$build/huddlectl" import "$point" "$work/history" >&2
}

part_import() {
	local name options=store=$work/disk/store
	local -A modelled

	new_dataset
	train learned norewrite
	exchange_history
	for name in learned imported; do
		optimize_state "$name" "$options"
		modelled[$name]=$(optimized .layout.seeks)
		measure "$name" run_huddlefs "$name" "$options"
		rm -rf "$work/disk/store"
	done

	print_heading Import
	printf '%-10s %18s %15s %9s\n' '' 'seeks/requirement' "the disk's seeks" 'stall, s'
	for name in learned imported; do
		printf '%-10s %18.2f %15d %9.2f\n' "$name" "${modelled[$name]}" "${seeks[$name]}" \
			"${stall_s[$name]}"
	done
}
