# shellcheck shell=bash disable=SC2154
# What scripts/run shows when it is given no dataset. Needs no root.

blocks=12 training_walks=12 seen_walk=1 new_walk=101
slow=$work/slow

# on_disk PROFILE COMMAND...: runs the command while the scene's disk is mounted, cold.
on_disk() {
	slowdir "$1" "$work/disk" "$slow"
	"${@:2}"
	unmount "$slow"
}

# The emulated disk is a FUSE filesystem, on which a new file cannot show that its ctime is real.
on_huddlefs() {
	with_huddlefs scene "$slow/city" "store=$slow/store,device=hdd,trust=mtime" "$@"
}

# walk SEED FOLDER: leaves the figures and the checksum in $work/walked.
walk() {
	city walk "$1" "$blocks" | replay pread "$2" 12 >"$work/walked"
}

learn() {
	local seed

	for ((seed = 1; seed <= training_walks; seed++)); do
		on_huddlefs walk "$seed" "$point"
	done
	on_huddlefs optimize
}

# compare TITLE SEED
compare() {
	local before after

	on_disk hdd walk "$2" "$slow/city"
	mv "$work/walked" "$work/walked-before"
	on_disk hdd on_huddlefs walk "$2" "$point"
	[[ $(tail -n 1 "$work/walked") == "$(tail -n 1 "$work/walked-before")" ]] ||
		die "the two walks read different bytes"
	before=$(figure wait_ms "$work/walked-before") after=$(figure wait_ms "$work/walked")
	printf '%-26s %7.2f s %7.2f s %8.1f times less\n' "$1" \
		"$(calc "$before / 1000")" "$(calc "$after / 1000")" "$(calc "$before / $after")"
}

demonstrate() {
	new_work_folder
	mkdir "$work/disk" "$slow"
	city data "$work/disk/city" "$blocks"
	echo "Made a city of $(du -sm --apparent-size "$work/disk/city" | cut -f 1) MiB." \
		"It and the store lie on an emulated 7200 rpm disk,"
	echo "so the times below are those of that disk and not of this machine's."

	echo "Walking through it $training_walks times while huddlefs watches, then optimizing..."
	on_disk off learn
	printf 'The store takes %.0f MiB, at redundancy %.2f.\n\n' \
		"$(optimized '.store.bytes / 1048576')" "$(optimized .store.redundancy)"

	printf '%-26s %9s %9s\n' 'Waiting for a cold disk' before after
	compare 'a walk that it has seen' "$seen_walk"
	compare 'a new walk' "$new_walk"
	echo
	echo "Before is without huddlefs, after is through it. Both read the same bytes."
}
