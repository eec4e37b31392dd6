/* The commands and the readings of the control files, put to the engine and said in words. Any
 * thread may call. */
#pragma once

#include <glib.h>
#include <jansson.h>

#include "fs/base/failure.h"
#include "fs/maintain/engine.h"
#include "optimizer/problem.h"
#include <stdint.h>

struct control_action {
	const char *argument; /* "" if there is none */
	const struct stop *stop;
	char result[sizeof(struct failure)]; /* one line, for the person who asked */
	json_t *failures; /* an array, for messages about what the command went on past */
};

#define say(action, ...) g_snprintf((action)->result, sizeof((action)->result), __VA_ARGS__)

/* Each returns when it is done. */
int control_optimize(struct engine *engine, struct control_action *action, struct failure *why);
int control_preview(struct engine *engine, struct control_action *action, struct failure *why);
int control_flush(struct engine *engine, struct control_action *action, struct failure *why);
int control_verify(struct engine *engine, struct control_action *action, struct failure *why);
int control_pause(struct engine *engine, struct control_action *action, struct failure *why);
int control_resume(struct engine *engine, struct control_action *action, struct failure *why);
int control_forget(struct engine *engine, struct control_action *action, struct failure *why);
int control_set(struct engine *engine, struct control_action *action, struct failure *why);
int control_import(struct engine *engine, struct control_action *action, struct failure *why);
int control_warm(struct engine *engine, struct control_action *action, struct failure *why);
int control_evict(struct engine *engine, struct control_action *action, struct failure *why);
int control_unpin(struct engine *engine, struct control_action *action, struct failure *why);

/* Leaves a command's outcome in the stats. One of `result` and `error` is NULL, and `failures` may
 * be. */
void control_note_command(struct engine *engine, const char *command, const char *result,
			  const char *error, json_t *failures);

/* Who has opened a control file. */
struct control_reader {
	bool is_owner; /* others are shown no names of files */
	pid_t thread;  /* if it belongs to a job, it is shown that job's counters */
};

/* These two return new references: stats.json and layout.json of docs/control.md. */
json_t *control_stats(struct engine *engine, struct control_reader reader);
json_t *control_layout(struct engine *engine);
/* The text of files.json. A tree of a million files would take many times the memory. */
GString *control_list(struct engine *engine);

/* A new array of sentences, the most pressing first: `advice` of stats.json, from its other keys.
 */
json_t *advice_from(const json_t *stats);
/* The stats as text for people. `stats` is what stats.json holds, and `now_s` the real time. */
GString *summary_render(const json_t *stats, int64_t now_s);

static inline json_t *json_count(uint64_t count)
{
	return json_integer((json_int_t)MIN(count, INT64_MAX));
}

/* JSON has no way to say a byte that is not UTF-8, so each becomes U+FFFD. */
static inline json_t *json_text(const char *text)
{
	if (!text)
		return json_null();
	g_autofree char *valid = g_utf8_make_valid(text, -1);

	return json_string(valid);
}
