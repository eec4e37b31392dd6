#include "fs/base/figures.h"

#include <glib.h>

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
