# shellcheck shell=bash disable=SC2154
# What writing costs in processor time, beside bindfs, on the machine's own disk. It is the whole
# machine's, so the program and the kernel count too. Each is the best of three.

machine_processor_s() {
	awk -v hertz="$(getconf CLK_TCK)" '$1 == "cpu" { print ($2 + $3 + $4 + $7 + $8) / hertz }' /proc/stat
}

unpack_tree() {
	tar -xf "$work/tree.tar" -C "$point"
}

write_pages() {
	dd if=/dev/zero of="$point/pages" bs=4k count=40000 status=none
}

with_bindfs() {
	bindfs "$data" "$point"
	"$@"
	unmount "$point"
}

# least_processor_s COMMAND...
least_processor_s() {
	local least=1e9 before

	for _ in 1 2 3; do
		mkdir "$data"
		sync
		before=$(machine_processor_s)
		"$@"
		least=$(calc "min($least, $(machine_processor_s) - $before)")
		rm -rf "$data" "$work/passthrough.state"
	done
	echo "$least"
}

part_passthrough() {
	local job ours theirs

	data=$work/data
	tar -cf "$work/tree.tar" -C /usr include
	printf '\nPassthrough: processor time in s\n%-12s %9s %9s %9s\n' '' bindfs huddlefs ratio
	for job in unpack_tree write_pages; do
		theirs=$(least_processor_s with_bindfs "$job")
		ours=$(least_processor_s with_huddlefs passthrough "$data" '' "$job")
		printf '%-12s %9.2f %9.2f %9.2f\n' "${job/_/ }" "$theirs" "$ours" "$(calc "$ours / $theirs")"
	done
}
