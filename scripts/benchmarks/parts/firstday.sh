# shellcheck shell=bash disable=SC2154,SC2034
# A new user's first five jobs, of which the second repeats the first. Each finds cold caches, mounts
# with no options, runs and unmounts, and nobody gives a command. The source is sshfs behind an
# emulated link, mounted anew for each job, or the disk under test. On sshfs huddlefs is given the
# trust that rclone's cache has too. The caches are on the machine's own disk.

new_share() {
	make_original
	foreign_folders+=("$(mktemp -d /dev/shm/huddlefs-bench.XXXXXX)")
	served=${foreign_folders[-1]}/data data=$work/share
	cp -aH "$original" "$served"
	mkdir "$data"
	printf '#!/bin/sh\nexec slowlink /usr/lib/openssh/sftp-server\n' >"$work/ssh"
	chmod +x "$work/ssh"
	let_timestamps_settle
}

first_job_bare() {
	run_bare "$1"
}

first_job_rclone() {
	timed mount_and_run rclone mount "$data" "$point" --config /dev/null --daemon \
		--vfs-cache-mode full --vfs-fast-fingerprint --cache-dir "$work/rclone" "$1"
	unmount "$point"
}

first_job_huddlefs() {
	local trust=

	[[ $source == disk ]] || trust=,trust=mtime,metadata_ttl=1s
	timed mount_and_run "$huddlefs" "$data" "$point" \
		-o "state=$work/first.state$trust${more_options:+,$more_options}" "$1"
	saved+=("$(statistic .waiting.saved_seconds)")
	unmount_huddlefs first
}

# on_source RUNNER SEED
on_source() {
	[[ $source == disk ]] || sshfs -o "ssh_command=$work/ssh" "share:$served" "$data"
	"$@"
	# rclone lets go of it a moment after its own unmount.
	[[ $source == disk ]] || unmount "$data" -l
}

part_firstday() {
	local contender seed served saved=() stalls seeds from="a share (5 ms, 100 MB/s)"

	need openssh-sftp-server rclone sshfs
	if [[ $source == share ]]; then
		new_share
	else
		new_dataset
		from=$disk_title
	fi
	printf '\nFirst day: %s from %s; the stall of each job, in s\n' "$workload_title" "$from"
	for contender in bare rclone huddlefs; do
		stalls=()
		for seed in 1 1 2 3 4; do
			seeds=("$seed") stall_s=()
			measure "$contender" on_source "first_job_$contender"
			stalls+=("${stall_s[$contender]}")
		done
		printf '%-20s %7.2f %7.2f %7.2f %7.2f %7.2f\n' "$contender" "${stalls[@]}"
	done
	printf '%-20s %7.2f %7.2f %7.2f %7.2f %7.2f\n' 'saved, by its stats' "${saved[@]}"
}
