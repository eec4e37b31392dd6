#include "fs/commands/figures.h"

#include <glib.h>
#include <math.h>

json_t *value_at(const json_t *json, const char *path)
{
	g_auto(GStrv) keys = g_strsplit(path, ".", -1);
	json_t *value = (json_t *)json;

	for (char **key = keys; *key; key++)
		value = json_object_get(value, *key);
	return value;
}

double number_at(const json_t *json, const char *path)
{
	return json_number_value(value_at(json, path));
}

const char *text_at(const json_t *json, const char *path)
{
	return json_string_value(value_at(json, path)) ?: "";
}

struct words size_words(double bytes)
{
	static const char *const units[] = { "B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB" };
	struct words words;
	size_t unit = 0;

	for (; bytes >= 1024 && unit + 1 < G_N_ELEMENTS(units); unit++)
		bytes /= 1024;
	g_snprintf(words.text, sizeof(words.text), "%.*f %s", bytes < 100 && bytes != floor(bytes),
		   bytes, units[unit]);
	return words;
}
