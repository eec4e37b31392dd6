# shellcheck shell=bash disable=SC2154,SC2034
# The disks under test. $profile is hdd or cloud for emulated ones, or else a folder on a real one.
# Emulated disks run at full speed but between go_cold and go_fast.

if [[ $profile == hdd || $profile == cloud ]]; then
	emulated=true device=$profile bare=ext4
	disk_title="an emulated $profile disk"
else
	emulated=false device=auto bare=$(findmnt -fno FSTYPE -T "$profile")
	disk_title="the real disk under $profile"
fi

# new_disk NAME: makes $work/NAME an empty folder on a disk.
new_disk() {
	local folder=$work/$1 loop

	if ! $emulated; then
		foreign_folders+=("$(mktemp -d "$(realpath "$profile")/huddlefs-bench.XXXXXX")")
		ln -s "${foreign_folders[-1]}" "$folder"
		return
	fi
	mkdir "$folder" "$folder.slowdisk"
	if [[ $image_folder ]]; then
		slowdisk 64 "$folder.slowdisk" "$image_folder"
	else
		slowdisk 16 "$folder.slowdisk"
	fi
	mkfs.ext4 -q -b 4096 -E assume_storage_prezeroed=1,nodiscard "$folder.slowdisk/disk"
	# mount's own loop device goes away with the mount, however the benchmark ends.
	mount -o loop,noatime "$folder.slowdisk/disk" "$folder"
	loop=$(findmnt -no SOURCE "$folder")
	losetup --direct-io=on "$loop"
	# The usual settings of a rotating disk.
	echo mq-deadline >"/sys/block/${loop#/dev/}/queue/scheduler"
	echo 128 >"/sys/block/${loop#/dev/}/queue/read_ahead_kb"
}

set_profile() {
	local control

	for control in "$work"/*.slowdisk/control; do
		[[ ! -e $control ]] || echo "$1" >"$control"
	done
}

go_fast() {
	set_profile off
}

empty_page_cache() {
	sync
	echo 3 >/proc/sys/vm/drop_caches
}

# go_cold [COMMAND...]: empties the page cache, runs the command to load what is not under test,
# and gives the disks their timing.
go_cold() {
	go_fast
	empty_page_cache
	"$@"
	set_profile "$profile"
	$emulated || real_start_bytes=$(real_bytes_read)
}

# Other programs' reads count too. Gives 0 for a filesystem without a block device.
real_bytes_read() {
	local statistics sectors=0

	statistics=/sys/dev/block/$(stat -Lc %Hd:%Ld "$profile")/stat
	[[ ! -e $statistics ]] || read -r _ _ sectors _ <"$statistics"
	echo $((sectors * 512))
}

# emulated_total COUNTER: its sum over the emulated disks since go_cold.
emulated_total() {
	local control total=0

	for control in "$work"/*.slowdisk/control; do
		[[ ! -e $control ]] || total=$((total + $(figure "$1" "$control")))
	done
	echo "$total"
}

# The bytes that all disks have read since go_cold.
disk_bytes_read() {
	if $emulated; then
		emulated_total bytes_read
	else
		echo $(($(real_bytes_read) - real_start_bytes))
	fi
}

# noise_file PATH MEBIBYTES
noise_file() {
	head -c "$2M" /dev/urandom >"$1"
}

# scattered_reads FILE SEED COUNT SIZE STRIDE SLOTS: prints a trace of one frame, whose reads start
# at distinct multiples of the stride, drawn at random from the first SLOTS.
scattered_reads() {
	awk -v file="$1" -v seed="$2" -v count="$3" -v size="$4" -v stride="$5" -v slots="$6" '
	BEGIN {
		srand(seed)
		for (i = 0; i < count; i++) {
			j = i + int(rand() * (slots - i)) % (slots - i)
			printf "0\t%s\t%.0f\t%d\n", file, (j in moved ? moved[j] : j) * stride, size
			moved[j] = i in moved ? moved[i] : i
		}
	}'
}

# play TRACE FOLDER: sets $seconds to the time spent waiting for its reads.
play() {
	replay pread "$2" 0 <"$1" >"$work/played"
	seconds=$(calc "$(figure wait_ms "$work/played") / 1000")
}
