/* Quantities as people type them. Each parser takes the whole text or returns false; letter case
 * and blanks do not matter, and the locale plays no part. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* A plain decimal: 2, 1.25, .5 */
bool parse_decimal(const char *text, double *value);

/* 4096, 500M, 2GiB, 1.5g. As in coreutils, M and MiB count in 1024s and MB in 1000s. */
bool parse_size(const char *text, uint64_t *size_bytes);

/* 25% gives 0.25. At most 100%. */
bool parse_share(const char *text, double *share);

/* 90, 90s, 250ms, 10m, 2h, 1d. At most ten years. */
bool parse_duration(const char *text, int64_t *duration_ns);

/* NAME=VALUE taken apart, without blanks around either. Both lie in the text, which is changed. */
struct assignment {
	char *name;
	const char *value; /* NULL without an '=' */
};

struct assignment assignment_split(char *text);
