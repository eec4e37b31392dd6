/* Figures from the daemon's JSON, by their paths. */
#pragma once

#include "fs/base/text.h"
#include <jansson.h>
#include <stdbool.h>

/* The value at a path such as "store.bytes". What is missing is NULL, 0 or "". */
json_t *value_at(const json_t *json, const char *path);
double number_at(const json_t *json, const char *path);
const char *text_at(const json_t *json, const char *path);

/* 0 if `whole` is. */
static inline double share_of(double part, double whole)
{
	return whole > 0 ? part / whole : 0;
}

static inline bool is_true_at(const json_t *json, const char *path)
{
	return json_is_true(value_at(json, path));
}

static inline struct words size_at(const json_t *json, const char *path)
{
	return size_words(number_at(json, path));
}
