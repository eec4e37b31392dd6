# shellcheck shell=bash disable=SC2154,SC2034
# What the stats say was saved, beside the bare stall less that through the mount. On the disk under
# test there is a layout, and the dataset is cold or wholly cached; the store is always cold. On the
# share of firstday nothing has been learnt, and the jobs follow one another.

# saving_job OPTIONS SEED: adds to $said_s.
saving_job() {
	timed mount_and_run mount_huddlefs savings "$data" "$1" "$2"
	said_s=$(calc "$said_s + $(statistic .waiting.saved_seconds)")
	unmount_huddlefs savings
}

# when_cached RUNNER... SEED
when_cached() {
	go_fast
	find "$data/" -type f -exec cat {} + >/dev/null
	set_profile "$profile"
	"$@"
}

# compare_savings TITLE OPTIONS [WRAPPER]: prints a row.
compare_savings() {
	local said_s=0 saved_s

	stall_s=()
	measure bare "${@:3}" run_bare
	measure huddlefs "${@:3}" saving_job "$2"
	saved_s=$(calc "${stall_s[bare]} - ${stall_s[huddlefs]}")
	rows+=("$(printf '%-8s %8.2f %9.2f %8.2f %13.2f %+16.2f' "$1" "${stall_s[bare]}" \
		"${stall_s[huddlefs]}" "$saved_s" "$said_s" \
		"$(calc "($said_s - ($saved_s)) / ${#seeds[@]}")")")
}

part_savings() {
	local options=store=$work/disk/store served rows=()

	need openssh-sftp-server sshfs
	new_dataset
	train savings "$options"
	optimize_state savings "$options"
	compare_savings cold "device=$device,$options"
	compare_savings cached "device=$device,$options" when_cached
	if [[ $source == share ]]; then
		rm -r "$work/savings.state"
		new_share
		compare_savings share trust=mtime,metadata_ttl=1s on_source
	fi

	print_heading Savings
	printf '%-8s %8s %9s %8s %13s %16s\n' 'in s' bare huddlefs saved 'by its stats' 'error for a job'
	printf '%s\n' "${rows[@]}"
}
