# shellcheck shell=bash
# Completion of huddlectl for bash. It works with or without the bash-completion package.

_huddlectl_options() {
	case $1 in
	stats) echo --json --prometheus --watch --output ;;
	report) echo --output --quick ;;
	optimize) echo --dry-run ;;
	verify) echo --dataset ;;
	warm) echo --pin ;;
	list) echo --json ;;
	run) echo --optional ;;
	export) echo --output ;;
	simulate) echo --test --without --list-policies ;;
	solve) echo --redundancy --method --seek --time-limit --threads ;;
	place) echo --method --epsilon ;;
	esac
	[[ $1 =~ ^(solve|place|help|-.*)$ ]] || echo --options
	echo --help --version
}

# _huddlectl_offer PREFIX WORD...
_huddlectl_offer() {
	local word

	for word in "${@:2}"; do
		[[ $word != "$1"* ]] || COMPREPLY+=("$word")
	done
}

_huddlectl_files() {
	compopt -o default 2>/dev/null
}

_huddlectl_mount_points() {
	local target type

	compopt -o filenames -o dirnames 2>/dev/null
	while read -r _ target type _; do
		[[ $type == fuse.huddlefs ]] || continue
		# The table has \040 for a blank, and printf wants \0040.
		printf -v target %b "${target//\\/\\0}"
		_huddlectl_offer "$1" "$target"
	done </proc/self/mounts
}

# Whether the mount point has been typed already.
_huddlectl_has_operand() {
	local i

	for ((i = 2; i < COMP_CWORD; i++)); do
		[[ ${COMP_WORDS[i]} == [-=]* || ${COMP_WORDS[i - 1]} =~ ^(-o|--output|--options|=)$ ]] || return 0
	done
	return 1
}

_huddlectl() {
	local command=${COMP_WORDS[1]} word=${COMP_WORDS[COMP_CWORD]}
	local previous=${COMP_WORDS[COMP_CWORD - 1]} options
	local commands=(run stop stats report optimize warm list unpin evict verify flush pause resume forget
		set export import simulate solve place help)

	# Bash cuts NAME=VALUE into three words.
	if [[ $word == = ]]; then
		word=
	elif [[ $previous == = ]]; then
		previous=${COMP_WORDS[COMP_CWORD - 2]}
	fi

	COMPREPLY=()
	if [[ $word == -* ]]; then
		read -rd '' -a options < <(_huddlectl_options "$command")
		_huddlectl_offer "$word" "${options[@]}"
		return 0
	fi
	if ((COMP_CWORD == 1)) || [[ $command == help ]]; then
		_huddlectl_offer "$word" "${commands[@]}"
		return 0
	fi
	case $command:$previous in
	solve:--method | solve:-m) _huddlectl_offer "$word" best copy-move ;;
	place:--method) _huddlectl_offer "$word" window ptas ;;
	set:device) _huddlectl_offer "$word" auto hdd cloud ssd ;;
	set:keep) _huddlectl_offer "$word" auto always never ;;
	set:redundancy | set:max_size | set:cache | set:interval | set:fill) ;;
	*:--redundancy | *:--seek | *:--time-limit | *:--threads | *:--epsilon | solve:-[rstj]) ;;
	run:* | stop:* | simulate:* | solve:* | place:* | *:-o | *:--output | *:--options)
		_huddlectl_files
		;;
	*)
		if ! _huddlectl_has_operand; then
			_huddlectl_mount_points "$word"
		elif [[ $command =~ ^(import|warm|list|unpin|evict)$ ]]; then
			_huddlectl_files
		elif [[ $command == set ]]; then
			compopt -o nospace 2>/dev/null
			_huddlectl_offer "$word" redundancy= max_size= cache= interval= device= keep= fill= \
				optimizer_memory=
		fi
		;;
	esac
	return 0
}

complete -F _huddlectl huddlectl
