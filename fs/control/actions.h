/* What the control files can ask of the engine. Any thread may call. */
#pragma once

#include <glib.h>
#include <jansson.h>

#include "fs/maintain/engine.h"
#include "optimizer/problem.h"

struct engine_action {
	const char *argument; /* "" if there is none */
	const struct stop *stop;
	char result[sizeof(struct failure)]; /* one line, for the person who asked */
};

#define say(action, ...) g_snprintf((action)->result, sizeof((action)->result), __VA_ARGS__)

/* Each returns when it is done. */
int engine_optimize(struct engine *engine, struct engine_action *action, struct failure *why);
int engine_preview(struct engine *engine, struct engine_action *action, struct failure *why);
int engine_flush(struct engine *engine, struct engine_action *action, struct failure *why);
int engine_verify(struct engine *engine, struct engine_action *action, struct failure *why);
int engine_pause(struct engine *engine, struct engine_action *action, struct failure *why);
int engine_resume(struct engine *engine, struct engine_action *action, struct failure *why);
int engine_forget(struct engine *engine, struct engine_action *action, struct failure *why);
int engine_set(struct engine *engine, struct engine_action *action, struct failure *why);
int engine_import(struct engine *engine, struct engine_action *action, struct failure *why);
int engine_warm(struct engine *engine, struct engine_action *action, struct failure *why);
int engine_evict(struct engine *engine, struct engine_action *action, struct failure *why);

/* Leaves a command's outcome in the stats. One of `result` and `error` is NULL. */
void engine_note_command(struct engine *engine, const char *command, const char *result,
			 const char *error);

/* These two return new references: stats.json and layout.json of docs/control.md. */
json_t *engine_stats(struct engine *engine, bool for_owner);
json_t *engine_layout(struct engine *engine);

int engine_export(struct engine *engine, GBytes **text);
