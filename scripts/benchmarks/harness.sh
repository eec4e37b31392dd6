# shellcheck shell=bash disable=SC2154,SC2034
# Mounts, timing and cleaning up, for scripts/bench and scripts/run. The caller sets $build and
# $huddlefs. Every mount lies under $work, so that each way out can find and undo it.
export LC_ALL=C PATH=$build/scripts/benchmarks/tools:$PATH

scratch=$(realpath "$(mktemp -d "${TMPDIR:-/var/tmp}/huddlefs-bench.XXXXXX")")
work=$scratch/work
point=$work/mnt
foreign_folders=() # ours too, but outside $scratch

new_work_folder() {
	mkdir "$work" "$point"
}

# unmount FOLDER [-l]: also without root, where all our mounts are FUSE's.
unmount() {
	if ((EUID)); then
		fusermount3 -u ${2:+-z} "$1"
	else
		umount "${@:2}" "$1"
	fi
}

# Ends the daemons that `huddlectl run` has left at work on the disk under test.
stop_shared_daemons() {
	local lock

	for lock in "$work"/disk/*.state/lock; do
		[[ -e $lock ]] || continue
		# It may end by itself meanwhile.
		flock -n "$lock" true || "$huddlectl" stop -o "state=${lock%/lock}" "$data" >&2 || true
		flock -w 30 "$lock" true || say "a daemon still holds $lock"
	done
}

# Unmounts the newest first, and waits for each daemon to let go of what lies beneath it.
clear_work_folder() {
	local folder lock

	stop_shared_daemons
	while read -r _ folder _; do
		printf -v folder '%b' "${folder//\\/\\0}"
		[[ $folder == "$work"/* ]] || continue
		unmount "$folder" 2>/dev/null || unmount "$folder" -l || true
		for lock in "$work"/*.state/lock; do
			[[ ! -e $lock ]] || flock -w 30 "$lock" true || say "a daemon still holds $lock"
		done
	done < <(tac /proc/self/mounts)
	rm -rf --one-file-system "$work" "${foreign_folders[@]}"
	foreign_folders=()
}

clean_up() {
	local job

	trap '' HUP INT PIPE TERM
	for job in $(jobs -p); do
		kill "$job" 2>/dev/null || true
	done
	clear_work_folder
	rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT
trap 'exit 130' HUP INT PIPE TERM

# calc EXPRESSION: in floating point.
calc() {
	awk "function min(a, b) { return a < b ? a : b }
	     function max(a, b) { return a > b ? a : b }
	     BEGIN { printf \"%.6f\", ($1) }"
}

# timed COMMAND...: runs it in this shell, and sets $seconds.
timed() {
	local start=$EPOCHREALTIME end

	"$@"
	end=$EPOCHREALTIME
	seconds=$(calc "$end - $start")
}

# figure NAME FILE: the value of the last NAME=VALUE in the file, or 0.
figure() {
	awk -F= -v RS='[ \n]' -v name="$1" '$1 == name { value = $2 } END { print value ? value : 0 }' "$2"
}

# with_huddlefs NAME DATASET OPTIONS COMMAND...: runs the command while the dataset is mounted at
# $point, with the state called NAME. Returns when the daemon has saved everything.
with_huddlefs() {
	mount_huddlefs "${@:1:3}"
	"${@:4}"
	unmount_huddlefs "$1"
}

mount_huddlefs() {
	"$huddlefs" "$2" "$point" -o "state=$work/$1.state,interval=0,$3${more_options:+,$more_options}"
}

unmount_huddlefs() {
	unmount "$point"
	flock "$work/$1.state/lock" true
}

# The id of the daemon that serves $point.
daemon_process() {
	local process

	for process in $(pgrep -x "$(basename "$huddlefs")"); do
		if grep -qszxF -- "$point" "/proc/$process/cmdline"; then
			echo "$process"
			return
		fi
	done
	die "cannot find the daemon"
}

# daemon_status NAME: one of its sizes, in bytes.
daemon_status() {
	echo $(($(awk -v name="$1:" '$1 == name { print $2 }' "/proc/$(daemon_process)/status") * 1024))
}

# copy_history FROM TO: for states that have not been optimized yet.
copy_history() {
	cp -a "$work/$1.state" "$work/$2.state"
}

# statistic FILTER: a value from the mount's stats.json, as jq selects it.
statistic() {
	jq -r "$1" "$point/.huddlefs/stats.json"
}

# Optimizes the mount, and keeps the stats of that moment in $work/optimized.json.
optimize() {
	echo optimize >"$point/.huddlefs/control" ||
		die "optimize failed: $(statistic .last_command.error)"
	cat "$point/.huddlefs/stats.json" >"$work/optimized.json"
}

optimized() {
	jq -r "$1" "$work/optimized.json"
}

# huddlefs copies no file whose timestamps are still too fresh to vouch for it.
let_timestamps_settle() {
	sleep 3
}
