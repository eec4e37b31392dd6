# shellcheck shell=bash
# Where the workloads with real data keep their packages, programs and datasets. Sourced after
# scripts/common.sh.

workload_cache=$(realpath -m -- "${WORKLOAD_CACHE:-${top:?}/build-workloads}")

# unpack PACKAGE: puts the files of a Debian package in $workload_cache/PACKAGE, once, without
# installing it.
unpack() (
	folder=$workload_cache/$1

	[[ ! -e $folder/.done ]] || exit 0
	command -v apt-get >/dev/null ||
		die "there is no apt-get; unpack Debian's $1 in $folder, and create $folder/.done"
	mkdir -p "$folder"
	download=$(mktemp -d "$workload_cache/download.XXXXXX")
	trap 'rm -rf "$download"' EXIT
	say "downloading $1"
	((EUID)) || apt-get -qq update >&2 || say "trying with the package lists at hand"
	quietly env -C "$download" apt-get download "$1"
	dpkg-deb --extract "$download/$1"_*.deb "$folder"
	touch "$folder/.done"
)
