/* Tells backups, copies and indexers from the reads that are worth learning.
 *
 * A run is a sequential read of one open file. A crawl goes through the files of folders that
 * were just listed, each from its start, and does not come back to a folder that it has left. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
	SCAN_RUN_BYTES = 4 << 20,
	SCAN_CRAWL_BYTES = 16 << 20,
	SCAN_CRAWL_FILES = 256,
	CRAWL_FOLDERS = 16,
};

/* Any thread; a race costs only precision. */
struct run {
	_Atomic uint64_t begin_bytes, end_bytes, read_bytes, piece_bytes;
};

/* Adds a read, and returns the length of the run that it is in. */
uint64_t run_add(struct run *run, uint64_t offset_bytes, uint64_t size_bytes);

/* What a crawl needs to know of a file's place. */
struct folder {
	uint32_t hash, parent_hash;
};

struct folder folder_of(const char *path, size_t folder_length);

struct crawl {
	uint64_t bytes;
	uint32_t files;
	struct folder folder;
	uint32_t left_count;
	uint32_t left[CRAWL_FOLDERS];
};

enum crawl_verdict { CRAWL_NONE, CRAWL_POSSIBLE, CRAWL_CERTAIN };

/* `fits` tells that the folder was listed, and that the read is in a run from the file's start. */
enum crawl_verdict crawl_add(struct crawl *crawl, bool fits, struct folder folder,
			     uint64_t offset_bytes, uint64_t size_bytes);
