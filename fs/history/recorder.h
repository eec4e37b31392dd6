/* Turns reads into history. Readers only touch memory; a thread of the recorder's own writes to
 * the catalog in batches. Any thread may call. */
#pragma once

#include "fs/history/history.h"
#include "fs/history/stream.h"

struct recorder;

/* The recorder's part of an open file. */
struct recorded_file {
	char *path; /* a GRefString; NULL if the file has no name */
	struct folder folder;
	struct run run;
};

void recorded_file_init(struct recorded_file *file, const char *path);
void recorded_file_clear(struct recorded_file *file);

/* The sink's context must outlive the recorder. */
struct recorder *recorder_new(struct history_sink sink);

/* Saves all that is left. No read may be under way. */
void recorder_free(struct recorder *recorder);

/* Returns the stream of a thread that has begun to read, locked. */
struct stream *recorder_begin_read(struct recorder *recorder, pid_t thread);

/* Notes that read, and returns whether it is part of a long sequential run. With `has_holes`, most
 * of the stream's reads do not arrive just now, so those that do are left out. */
bool recorder_add_read(struct recorder *recorder, struct stream *stream, struct recorded_file *file,
		       uint64_t offset_bytes, uint64_t size_bytes, bool has_holes);

/* Whether a stream, which must be locked, reads as a backup does. It need not have read much. */
static inline bool stream_may_be_backup(const struct stream *stream)
{
	return stream->crawl.bytes > 0;
}

/* Call it with the reply, since a pause is measured from there. The stream need not be locked. */
void recorder_end_read(struct stream *stream);

/* Tells that a mount or a job begins. That counts as a read for work that gives way to readers. */
void recorder_expect_reader(struct recorder *recorder);

void recorder_listed(struct recorder *recorder, const char *folder);
void recorder_renamed(struct recorder *recorder, const char *from, const char *to, bool exchanged);

/* Returns once all reads so far are in the catalog. */
int recorder_flush(struct recorder *recorder, struct failure *why);

void recorder_set_paused(struct recorder *recorder, bool paused);

struct recorder_status {
	bool paused;
	uint64_t dropped;    /* requirements, because the catalog could not keep up or be written */
	uint64_t scan_bytes; /* left out on purpose */
	int64_t last_read_ns;
};

struct recorder_status recorder_status(const struct recorder *recorder);
