/* A stamp tells one version of a file from every other. Programs can put mtime back, but not
 * ctime; the inode number catches a look-alike that was swapped in with its folder. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>

enum {
	BASIS_TIMES,
	BASIS_NONE, /* bytes were taken that the rest does not vouch for; no file has this */
	/* Any other is a mounting of an image, whose next version may have the same times. */
};

struct stamp {
	uint64_t inode;
	uint64_t size_bytes;
	int64_t mtime_ns;
	int64_t ctime_ns;
	uint64_t basis;
};

struct stamp stamp_of(const struct stat *status);
bool stamp_equal(const struct stamp *a, const struct stamp *b);
bool stamp_equal_but_for_basis(const struct stamp *a, const struct stamp *b);

/* The same inode, size and mtime: what chmod, links and renames leave as it was. */
bool stamp_is_akin(const struct stamp *a, const struct stamp *b);

/* Whether no write can lie between two stamps of a file: it would have moved an mtime that was
 * old. */
bool stamp_shows_no_write(const struct stamp *before, const struct stamp *after, int64_t now_ns);

/* Timestamps tick slowly, so a file that has just changed can change again under the same stamp.
 * Returns how long after `now_ns` (real time) that stops being so: 0 if it has. Only bytes that
 * were read after that moment are vouched for by the stamp. */
int64_t stamp_unsettled_ns(const struct stamp *stamp, int64_t now_ns);
