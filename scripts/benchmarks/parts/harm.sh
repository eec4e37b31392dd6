# shellcheck shell=bash disable=SC2154
# Reads that huddlefs has learnt nothing about. The contenders take turns, each with a new mount
# and a new state, and the best time of each counts.

# through CONTENDER COMMAND...: runs the command with that view of $data as its last argument.
# huddlefs has the options in $promise too.
through() {
	local options=device=$device${promise:+,$promise}

	case $1 in
	bare)
		"${@:2}" "$data"
		;;
	bindfs)
		bindfs "$data" "$point"
		"${@:2}" "$point"
		unmount "$point"
		;;
	huddlefs | norecord)
		[[ $1 == huddlefs ]] || options+=,norecord
		with_huddlefs harm "$data" "$options" "${@:2}" "$point"
		rm -r "$work/harm.state"
		;;
	esac
}

# contest TITLE ROUNDS COMMAND...: prints one row. The command sets $seconds.
contest() {
	local round name
	local -A best

	for ((round = 0; round < $2; round++)); do
		for name in bare bindfs huddlefs norecord; do
			through "$name" "${@:3}"
			go_fast
			best[$name]=$(calc "min($seconds, ${best[$name]:-$seconds})")
		done
	done
	printf '%-44s %7.4f %7.4f %9.4f' "$1${promise:+, $promise}" "${best[bare]}" \
		"${best[bindfs]}" "${best[huddlefs]}"
	for name in bare bindfs norecord; do
		printf ' %9.2f' "$(calc "${best[huddlefs]} / ${best[$name]}")"
	done
	echo
}

play_again() {
	play "$@"
	play "$@"
}

play_cold() {
	go_cold
	play "$@"
}

# walk COMMAND... VIEW: times a command that prints a tree.
walk() {
	timed "${@:1:$#-1}" "${!#}/tree" >/dev/null
}

part_harm() {
	local i promise=

	new_disk disk
	data=$work/disk/data
	mkdir -p "$data/small"
	noise_file "$data/large" 1024
	head -c 16M "$data/large" | split -b 16K -a 4 -d - "$data/small/"
	for i in "$data"/tree/{0..9}/{0..99}; do
		mkdir -p "$i"
		touch "$i"/{0..99}
	done
	let_timestamps_settle

	scattered_reads large 1 4096 65536 65536 4096 >"$work/pieces"
	scattered_reads large 2 16384 4096 65536 16384 >"$work/pages"
	head -n 400 "$work/pages" >"$work/few-pages"
	for ((i = 0; i < 256; i++)); do
		printf '0\tlarge\t%d\t%d\n' $((i << 20)) $((1 << 20))
	done >"$work/sequence"
	for ((i = 0; i < 1024; i++)); do
		printf '0\tsmall/%04d\t0\t16384\n' "$i"
	done >"$work/files"

	printf '\nNo harm: on %s; seconds, then the time of huddlefs over that of each other\n' \
		"$disk_title"
	printf '%-44s %7s %7s %9s %9s %9s %9s\n' '' bare bindfs huddlefs /bare /bindfs /norecord
	contest 'cached re-reads, one file' 5 play_again "$work/pieces"
	contest 'cached re-reads, small files' 5 play_again "$work/files"
	promise=immutable contest 'cached re-reads, small files' 5 play_again "$work/files"
	# With no disk to wait for, the daemon's own cost and that of recording show most.
	contest 'random 4 KiB, dataset cached' 15 play "$work/pages"
	contest 'random 4 KiB, cold' 2 play_cold "$work/few-pages"
	contest 'sequential, cold' 2 play_cold "$work/sequence"
	contest 'find, 100,000 files' 5 walk find
	contest 'ls -lR, 100,000 files' 1 walk ls -lR
	promise=metadata_ttl=5m
	contest 'find, 100,000 files' 5 walk find
	contest 'ls -lR, 100,000 files' 3 walk ls -lR
}
