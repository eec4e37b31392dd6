# shellcheck shell=bash
# What the scripts share: errors, Debian packages and out-of-tree builds. Sourced, by bash.
set -euo pipefail
shopt -s inherit_errexit

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build_packages=(autoconf automake gcc libc6-dev make pkgconf fuse3
	libfuse3-dev libglib2.0-dev libjansson-dev libmount-dev libsqlite3-dev libxxhash-dev)

say() {
	printf '%s: %s\n' "${0##*/}" "$*" >&2
}

die() {
	say "$@"
	exit 1
}

# usage STATUS: prints the comment that opens the running script, and exits.
usage() {
	sed -n '/^# shellcheck/q; 2,$s/^# \{0,1\}//p' "$0" >&$(($1 ? 2 : 1))
	exit "$1"
}

# need PACKAGE...: installs those that are missing. Other distributions are left to configure.
need() {
	local package missing=() as_root=()

	command -v dpkg-query >/dev/null || return 0
	for package; do
		[[ $(dpkg-query -Wf '${db:Status-Status} ' "$package" 2>/dev/null) == installed* ]] ||
			missing+=("$package")
	done
	((${#missing[@]})) || return 0
	if ((EUID)); then
		command -v sudo >/dev/null ||
			die "there is no sudo; as root, run: apt-get install ${missing[*]}"
		as_root=(sudo)
	fi
	say "installing ${missing[*]}"
	"${as_root[@]}" apt-get -qq update >&2 || say "trying with the package lists at hand"
	"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 \
		install --no-install-recommends "${missing[@]}" >&2
}

# quietly COMMAND...: shows what the command printed only if it fails.
quietly() {
	local output

	output=$("$@" 2>&1) || die "$1 failed:"$'\n'"$output"
}

in_ci() {
	[[ ${CI:-false} != false ]]
}

# build FLAVOUR [TARGET...]: makes the programs and then the targets in build-FLAVOUR, and sets
# $build to that folder. The flavours are release, asan (with UBSan) and tsan.
build() {
	local flags target wanted options=()

	case $1 in
	release) flags='-O2 -g' ;;
	asan)
		flags='-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all'
		# As two shared libraries, only one of them obeys log_path.
		options=('LDFLAGS=-static-libasan -static-libubsan')
		;;
	tsan) flags='-O1 -g -fsanitize=thread' ;;
	esac
	options+=("CFLAGS=$flags -fno-omit-frame-pointer")
	if in_ci; then
		options+=(--enable-werror)
	fi
	build=$top/build-$1
	shift

	need "${build_packages[@]}"
	[[ -x $top/configure && -e $top/Makefile.in ]] || quietly autoreconf --install "$top"
	# Configure again when the options change, or when Criterion has come since.
	wanted="${options[*]} $(pkg-config --modversion criterion 2>/dev/null || true)"
	if [[ ! -e $build/configured || $(<"$build/configured") != "$wanted" ]]; then
		say "building in $build"
		rm -rf "$build"
		mkdir "$build"
		quietly env -C "$build" ../configure "${options[@]}"
		echo "$wanted" >"$build/configured"
	fi
	# Only `all` makes the generated sources first.
	for target in all "$@"; do
		make -s -C "$build" -j"$(nproc)" "$target" >/dev/null
	done
}
