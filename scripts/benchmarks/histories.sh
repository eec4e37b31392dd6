# shellcheck shell=bash disable=SC2154
# The histories that outlast a benchmark, and the simulator that plays them. WORKLOAD.train has the
# training seeds, WORKLOAD.test the measured ones, and WORKLOAD.settings how both were recorded.

kept=$histories/$workload_name

recording_settings() {
	echo "$workload_title, trained on $training_runs runs, seeds ${seeds[*]}"
}

histories_are_kept() {
	[[ -s $kept.train && -s $kept.test && -e $kept.settings ]] &&
		[[ $(<"$kept.settings") == "$(recording_settings)" ]]
}

# export_history FILE
export_history() {
	cat "$point/.huddlefs/history" >"$1"
}

# keep_histories NAME OPTIONS: keeps the history of a trained state, and records that of the
# measured seeds in a state of its own, so that the trained one never sees them.
keep_histories() {
	with_huddlefs "$1" "$data" "device=$device,$2" export_history "$work/history.train"
	record unseen norewrite "${seeds[@]}"
	with_huddlefs unseen "$data" norewrite export_history "$work/history.test"
	rm -r "$work/unseen.state"

	mkdir -p "$histories"
	rm -f "$kept.settings"
	mv "$work/history.train" "$kept.train"
	mv "$work/history.test" "$kept.test"
	recording_settings >"$kept.settings"
}

# Prints the names of the policies, one a line.
list_policies() {
	"$huddlectl" simulate --list-policies | awk '/^[^ \t]/ { print $1 }'
}

# simulate [ARGUMENT...]: plays the kept histories on $data, into $work/simulated.json.
simulate() {
	"$huddlectl" simulate "$data" "$kept.train" --test "$kept.test" \
		-o "device=$device${more_options:+,$more_options}" "$@" >"$work/simulated.json" ||
		die "the simulation failed"
}

# simulated FILTER: a value from the last simulation, as jq selects it.
simulated() {
	jq -er "$1" "$work/simulated.json"
}
