#include "fs/control/actions.h"

#include "fs/base/text.h"
#include "fs/history/exchange.h"
#include "fs/maintain/commands.h"

int control_optimize(struct engine *engine, struct control_action *action, struct failure *why)
{
	struct last_optimization outcome;
	int error = engine_optimize(engine, action->stop, &outcome, why);

	say(action, "%s: %s", outcome.rewrote ? "rewrote" : "did not rewrite", outcome.reason);
	return error;
}

int control_preview(struct engine *engine, struct control_action *action, struct failure *why)
{
	struct preview_row rows[PREVIEW_ROWS];
	int count = engine_preview(engine, action->stop, rows, why);

	if (count < 0)
		return count;
	json_t *list = json_array();

	for (const struct preview_row *row = rows; row < rows + count; row++)
		json_array_append_new(list, json_pack("{sf sI sf sf sI sI}", "redundancy",
						      row->redundancy, "est",
						      (json_int_t)row->figures.est_bytes, "seeks",
						      (double)row->figures.seeks, "gain", row->gain,
						      "store_bytes", (json_int_t)row->write_bytes,
						      "write_bytes", (json_int_t)row->write_bytes));
	engine_set_note(engine, "preview", list);
	say(action, count ? "nothing was written" : "no read has been recorded");
	return 0;
}

int control_flush(struct engine *engine, struct control_action *action, struct failure *why)
{
	say(action, "saved what has been recorded");
	return engine_flush(engine, why);
}

int control_verify(struct engine *engine, struct control_action *action, struct failure *why)
{
	struct verified verified = { 0 };
	int error = engine_verify(engine, action->stop, *action->argument, &verified, why);
	g_autoptr(GString) text = g_string_new(NULL);

	if (verified.retired_bytes)
		g_string_append_printf(text, "; retired %s of copies that differ from the dataset",
				       size_words((double)verified.retired_bytes).text);
	else if (*action->argument)
		g_string_append(text, "; no copy in use differs from the dataset");
	if (verified.changed_count)
		g_string_append_printf(text, "; files that had changed unseen: %u",
				       verified.changed_count);
	if (verified.busy_count)
		g_string_append_printf(text,
				       "; files being written, whose copies are not in use: %u",
				       verified.busy_count);
	say(action, "the catalog and %u segment%s are sound%s", verified.segment_count,
	    verified.segment_count == 1 ? "" : "s", text->str);
	return error;
}

int control_pause(struct engine *engine, struct control_action *action,
		  struct failure *why G_GNUC_UNUSED)
{
	engine_set_paused(engine, true);
	say(action, "paused recording and timed optimizing; the store still serves");
	return 0;
}

int control_resume(struct engine *engine, struct control_action *action,
		   struct failure *why G_GNUC_UNUSED)
{
	engine_set_paused(engine, false);
	say(action, "resumed recording and timed optimizing");
	return 0;
}

int control_forget(struct engine *engine, struct control_action *action, struct failure *why)
{
	say(action, "dropped the history and the store");
	return engine_forget(engine, action->stop, why);
}

int control_set(struct engine *engine, struct control_action *action, struct failure *why)
{
	say(action, "set until the mount ends");
	return engine_set(engine, action->stop, action->argument, why);
}

int control_import(struct engine *engine, struct control_action *action, struct failure *why)
{
	owned(history) history = history_new();
	GArray *visits = history->trace.visits;
	uint32_t first_stream = g_random_int();

	if (!g_path_is_absolute(action->argument) ||
	    !g_file_test(action->argument, G_FILE_TEST_IS_REGULAR))
		return fail(why, -EINVAL,
			    "import needs the absolute path of a regular file, not '%s'",
			    action->argument);
	int error =
		exchange_read_file(history, action->argument, &(struct trace_setting){ 0 }, why);

	for (uint32_t i = 0; i < visits->len; i++)
		g_array_index(visits, struct visit, i).stream += first_stream;
	say(action, "imported %u visits to %u requirements", visits->len,
	    trace_requirement_count(&history->trace));
	return error ?: engine_add_history(engine, history, why);
}
