/* The options of a state's last mount, in STATE/options. A command on a dataset that is not mounted
 * goes by them, since other bounds or another store would cost copies. */
#include "fs/options/invocation.h"

#define OPTIONS_NAME "options"

static void append_escaped(GString *text, const char *piece, const char *separators)
{
	for (; *piece; piece++) {
		if (strchr(separators, *piece))
			g_string_append_c(text, '\\');
		g_string_append_c(text, *piece);
	}
}

GString *invocation_describe(const struct invocation *invocation)
{
	const struct options *options = &invocation->options;
	g_autofree char *usual_store = g_build_filename(options->state, "store", NULL);
	GString *text = g_string_new(NULL);

	for (unsigned i = 0; i < invocation->lasting_options->len; i++) {
		g_string_append(text, i ? "," : "");
		append_escaped(text, invocation->lasting_options->pdata[i], ",");
	}
	if (!options->stores[1] && g_str_equal(options->stores[0], usual_store))
		return text;
	g_string_append(text, text->len ? ",store=" : "store=");
	for (size_t i = 0; options->stores[i]; i++) {
		g_string_append(text, i ? ":" : "");
		append_escaped(text, options->stores[i], ",:");
	}
	return text;
}

char *invocation_recall(const char *state)
{
	g_autofree char *path = g_build_filename(state, OPTIONS_NAME, NULL);
	char *text = NULL;

	return g_file_get_contents(path, &text, NULL, NULL) ? text : g_strdup("");
}

void invocation_remember(const struct invocation *invocation)
{
	g_autofree char *path = g_build_filename(invocation->options.state, OPTIONS_NAME, NULL);
	g_autofree char *before = invocation_recall(invocation->options.state);
	g_autoptr(GString) text = invocation_describe(invocation);

	if (!g_str_equal(before, text->str))
		g_file_set_contents_full(path, text->str, -1, G_FILE_SET_CONTENTS_CONSISTENT, 0600,
					 NULL);
}
