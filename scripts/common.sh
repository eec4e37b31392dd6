# shellcheck shell=bash
# What the scripts share: errors, Debian packages and out-of-tree builds. Sourced, by bash.
set -euo pipefail
shopt -s inherit_errexit

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build_packages=(autoconf automake gcc libc6-dev make pkgconf fuse3
	libfuse3-dev libglib2.0-dev libjansson-dev libmount-dev libsqlite3-dev libxxhash-dev)
# shellcheck disable=SC2034 # each script needs its own, and .ci/run all of them
{
	test_packages=(libcriterion-dev acl bindfs mergerfs openssh-sftp-server rclone squashfs-tools
		sshfs)
	guest_packages=(e2fsprogs iproute2 kmod user-mode-linux)
	nfs_packages=(nfs-kernel-server)
	smb_packages=(cifs-utils samba)
	lint_packages=(libcriterion-dev clang-format clang-tidy mandoc shellcheck)
	python_lint_packages=(mypy python3-numpy)
}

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

# configure FLAVOUR: prepares build-FLAVOUR, and sets $build to that folder. The flavours are
# release, asan (with UBSan) and tsan. The last two also assert the order of locks.
configure() {
	local flags wanted options=()

	case $1 in
	release) flags=-O2 ;;
	asan)
		flags='-O1 -fsanitize=address,undefined -fno-sanitize-recover=all'
		# As two shared libraries, only one of them obeys log_path.
		options=(--enable-debug 'LDFLAGS=-static-libasan -static-libubsan')
		;;
	tsan) flags='-O1 -fsanitize=thread' options=(--enable-debug) ;;
	esac
	# No debugger is run in CI, and line numbers are enough for a sanitizer's report.
	if in_ci; then
		options+=("CFLAGS=$flags -g1 -fno-omit-frame-pointer" --enable-werror)
	else
		options+=("CFLAGS=$flags -g -fno-omit-frame-pointer")
	fi
	build=$top/build-$1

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
}

# build FLAVOUR [TARGET...]: configures, and makes the programs and then the targets.
build() {
	configure "$1"
	shift
	# Only `all` makes the generated sources first.
	make -s -C "$build" -j"$(nproc)" all >/dev/null
	((!$#)) || make -s -C "$build" -j"$(nproc)" "$@" >/dev/null
}
