# shellcheck shell=bash disable=SC2154,SC2034
# What a user gets who only puts `huddlectl run` before each job. The dataset, the store and the
# catalog share the disk under test, and nobody gives an option or a command. Every job is new, and
# finds cold caches. The last three are also run bare, and through a state that learnt the same
# earlier jobs and was told to optimize. Stalls include starting and leaving.
#
# A daemon may work between jobs, so the disk keeps its timing throughout, which `measure` would not.

# through_run NAME OPTIONS COMMAND...: also leaves the stats that it began with in $work/began.json.
through_run() {
	# shellcheck disable=SC2016 # for the inner shell
	"$huddlectl" run -o "state=$work/disk/$1.state${2:+,$2}${more_options:+,$more_options}" \
		"$data" -- sh -c 'cat "$1" >"$2" && shift 2 && exec "$@"' sh \
		"$data/.huddlefs/stats.json" "$work/began.json" "${@:3}"
}

# load_cold SEED: empties the page cache, but for the program.
load_cold() {
	empty_page_cache
	run_warm "$1"
}

# time_job NAME SEED [LAUNCHER...]: appends its stall to the row called NAME.
time_job() {
	timed run_workload "$data" "${@:2}"
	check_result "$2"
	stalls[$1]+=" $(calc "$(less_user_time "$2") - (${warm[$2]})")"
}

# Sets $first_layout, to the number of jobs before the first that found one, and $gaps_s.
run_unattended() {
	local seed count=0 ended loading_s

	timed load_cold "${earlier[0]}"
	loading_s=$seconds
	for seed in "${earlier[@]}" "${last[@]}"; do
		if ((count)); then
			# The caches are emptied last, and the time that takes is part of the gap.
			sleep "$(calc "max($idle_s - $loading_s, 0)")"
			load_cold "$seed"
			gaps_s=$(calc "$gaps_s + $EPOCHREALTIME - $ended")
		fi
		time_job unattended "$seed" through_run unattended ''
		ended=$EPOCHREALTIME
		[[ $(jq .generation "$work/began.json") == 0 ]] || first_layout=${first_layout:-$count}
		count=$((count + 1))
	done
	stop_shared_daemons
}

# sum_of_last NAME
sum_of_last() {
	local row

	read -ra row <<<"${stalls[$1]}"
	calc "max($(IFS=+ && echo "${row[*]: -${#last[@]}}"), 0.01)"
}

part_unattended() {
	local seed name row warm_s earlier last=("${seeds[@]:0:3}") first_layout='' gaps_s=0
	local told=(through_run told "device=$device,interval=0")
	local -A warm stalls sum_s

	mapfile -t earlier < <(seq $((job_count - ${#last[@]})))
	for seed in "${last[@]}"; do
		((seed > ${#earlier[@]})) || die "seed $seed is one of the ${#earlier[@]} earlier jobs"
	done
	new_dataset
	for seed in "${earlier[@]}" "${last[@]}"; do
		time_warm "$seed"
		warm[$seed]=$warm_s
	done
	say "training on ${#earlier[@]} jobs"
	for seed in "${earlier[@]}"; do
		run_workload "$data" "$seed" "${told[@]}"
	done
	quietly "${told[@]}" "$huddlectl" optimize "$data"
	stop_shared_daemons

	go_cold
	say "measuring $job_count jobs unattended"
	run_unattended
	say "measuring told and bare"
	for seed in "${last[@]}"; do
		load_cold "$seed"
		time_job told "$seed" "${told[@]}"
		stop_shared_daemons
		load_cold "$seed"
		time_job bare "$seed"
	done
	go_fast

	printf '\nUnattended: %s on %s, %d jobs, %.1f s apart; stalls in s\n' "$workload_title" \
		"$disk_title" "$job_count" "$(calc "$gaps_s / ($job_count - 1)")"
	for name in unattended told bare; do
		read -ra row <<<"${stalls[$name]}"
		printf '%-10s%*s' "$name" $((7 * (job_count - ${#row[@]}))) ''
		printf ' %6.2f' "${row[@]}"
		echo
		sum_s[$name]=$(sum_of_last "$name")
	done
	printf '%-16s %7s %11s %7s %11s %7s %17s\n' "last ${#last[@]} jobs" bare unattended told \
		'below bare' /told 'layout after job'
	printf '%-16s %7.2f %11.2f %7.2f %10.1fx %7.2f %17s\n' "$workload_name" "${sum_s[bare]}" \
		"${sum_s[unattended]}" "${sum_s[told]}" "$(calc "${sum_s[bare]} / ${sum_s[unattended]}")" \
		"$(calc "${sum_s[unattended]} / ${sum_s[told]}")" "${first_layout:-none}"
}
