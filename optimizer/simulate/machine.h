/* A model of what lies under the daemon: the devices, a filesystem like ext4 or a share, and the
 * page cache.
 *
 * A device serves requests in the order of their arrival, so a call can tell at once when its bytes
 * will be there. Calls have to come in the order of `now_ns`. */
#pragma once

#include "optimizer/model/device.h"
#include "optimizer/model/file_tree.h"
#include "optimizer/model/page_cache.h"
#include "optimizer/prefetch/scheduler.h"
#include "optimizer/prefetch/setup.h"

static inline int64_t seconds_to_ns(double seconds)
{
	return (int64_t)(seconds * 1e9);
}

struct modelled_disk {
	const struct device *device;
	int64_t free_at_ns;
	uint64_t head_page;
};

struct machine {
	const struct file_tree *files;
	uint64_t *first_page; /* of each file, on the dataset's device */
	uint64_t page_cache_bytes;
	struct page_cache cache, metadata; /* the second has no bound */
	/* Fetches that the daemon holds, if memory is short. They take their room from `cache`. */
	struct page_cache held;
	uint64_t budget_bytes; /* their bound, or 0 if fetches go into `cache` */
	bool is_share;	       /* each name, and each open, is a round trip */
	uint32_t disk_count;
	/* The dataset's, and then the store's if it has any of its own. */
	struct modelled_disk *disks;
	uint64_t seeks, bytes_read; /* of all, ever */
	double busy_s, transfer_s;  /* the second is a part of the first */
};

/* Borrows all. With a `store_disk_count` of 0, the store is on the dataset's device. */
void machine_init(struct machine *machine, const struct file_tree *files,
		  const struct prefetch_setup *setup, uint32_t store_disk_count,
		  uint64_t page_cache_bytes);
void machine_clear(struct machine *machine);

/* Empties the cache, and lets time begin again at 0. */
void machine_restart(struct machine *machine);

/* Pages of the cache. Those of the store and of the dataset can be read from their devices. */
struct pages {
	uint64_t first, end;
};

struct pages machine_file_pages(const struct machine *machine, uint32_t file, uint64_t offset_bytes,
				uint64_t size_bytes);
struct pages machine_segment_pages(uint32_t segment, uint64_t offset_bytes, uint64_t size_bytes);

/* The index of the disk that has a segment. They are dealt out in turn. */
static inline uint32_t machine_disk_of(const struct machine *machine, uint32_t segment)
{
	return machine->disk_count > 1 ? 1 + segment % (machine->disk_count - 1) : 0;
}

/* The same pages of a file, as the mount caches them. */
struct pages machine_mount_pages(struct pages in_dataset);

/* Asks for those that are not cached, and returns when all are there: `now_ns` at the earliest. */
int64_t machine_read(struct machine *machine, struct pages pages, int64_t now_ns);
/* The same for a fetch. */
int64_t machine_fetch(struct machine *machine, struct pages pages, int64_t now_ns);
/* When a page of the store or the dataset is in memory, or NOT_CACHED. */
int64_t machine_arrival_ns(struct machine *machine, uint64_t page);
/* Frees pages of the store or the dataset that the mount's cache has now. */
void machine_release(struct machine *machine, struct pages pages);

/* Notes that a run reads a page of a file, and returns whether it has before. */
bool machine_note_read(struct machine *machine, uint64_t page);

/* Takes a page of a file out of the cache, with all that came no later. */
void machine_lose(struct machine *machine, uint64_t page);

/* These go one block at a time. They return `now_ns` when done, and else when to call again. */
int64_t machine_look_up(struct machine *machine, uint32_t file, int64_t now_ns);
int64_t machine_open(struct machine *machine, uint32_t file, int64_t now_ns);
int64_t machine_list(struct machine *machine, uint32_t folder, int64_t now_ns);
