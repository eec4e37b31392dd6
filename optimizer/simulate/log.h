/* A model of the store's log, which outlasts a mount. It has room for everything, and writing to it
 * costs nothing. */
#pragma once

#include "optimizer/prefetch/budget.h"
#include "optimizer/simulate/machine.h"

struct modelled_log {
	struct machine *machine;
	struct budget budget; /* the mount's */
	/* For each kept page of the dataset, in place of a time: its place in the log << 1 |
	 * whether it was filled in and has not been read. */
	struct page_cache places;
	uint64_t page_count;
	GArray *files;		 /* uint32_t, in the order in which they were first kept */
	uint32_t *rank;		 /* by file: its index in that, plus 1 */
	int64_t wanted_until_ns; /* when the dataset has done all but filling */
};

enum log_reader { FOR_READER, FOR_FETCH, FOR_FILL };

struct modelled_log *modelled_log_new(struct machine *machine);
void modelled_log_free(struct modelled_log *log);

/* As machine_read() for pages of a file, but it keeps what it reads from the dataset. A reader gets
 * the other pages from the log; the rest leave them out. */
int64_t modelled_log_read(struct modelled_log *log, uint32_t file, struct pages pages,
			  enum log_reader reader, int64_t now_ns);
/* Sets what an access says of kept bytes. */
void modelled_log_describe(struct modelled_log *log, struct pages pages, struct access *access,
			   int64_t now_ns);

/* The log's tickets are its segments' numbers, and those follow any that a layout may have. */
enum { FIRST_LOG_SEGMENT = 1 << 20 };
