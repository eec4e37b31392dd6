#include "optimizer/simulate/machine.h"

#include <math.h>

#include "optimizer/model/store_map.h"

/* Each kind of page has a region of its own, a seek away from the others. */
enum region { REGION_FILES, REGION_INODES, REGION_FOLDERS, REGION_STORE, REGION_MOUNT };

enum {
	REGION_BITS = 60,
	INODES_IN_A_PAGE = 16,
	INODE_READ_AHEAD_PAGES = 32,
	/* Segments and folders are this far apart, which is also a seek. */
	STRIDE_PAGES = 2 * (MAX_SEGMENT_BYTES / PAGE_BYTES),
};

static struct pages pages_in(enum region region, uint64_t page, uint64_t count)
{
	uint64_t first =
		(uint64_t)region << REGION_BITS | page % (UINT64_C(1) << (REGION_BITS - 1));

	return (struct pages){ first, first + count };
}

static struct pages pages_of_bytes(enum region region, uint64_t base_page, uint64_t offset_bytes,
				   uint64_t size_bytes)
{
	return pages_in(region, base_page + offset_bytes / PAGE_BYTES,
			(offset_bytes % PAGE_BYTES + size_bytes + PAGE_BYTES - 1) / PAGE_BYTES);
}

static int by_inode(const void *left, const void *right, void *nodes)
{
	const struct file_node *node = nodes;

	return COMPARE(node[*(const uint32_t *)left].inode, node[*(const uint32_t *)right].inode);
}

/* Files lie in the order in which they were made, which their inode numbers tell best. */
static uint64_t *place_files(const struct file_tree *files)
{
	g_autofree uint32_t *order = g_new(uint32_t, files->count);
	uint64_t *first_page = g_new(uint64_t, files->count), page = 0;

	for (uint32_t file = 0; file < files->count; file++)
		order[file] = file;
	if (files->nodes)
		g_qsort_with_data(order, (int)files->count, sizeof(*order), by_inode,
				  (void *)files->nodes);
	for (uint32_t i = 0; i < files->count; i++) {
		first_page[order[i]] = page;
		page += (files->bytes[order[i]] + PAGE_BYTES - 1) / PAGE_BYTES;
	}
	return first_page;
}

void machine_init(struct machine *machine, const struct file_tree *files,
		  const struct prefetch_setup *setup, uint32_t store_disk_count,
		  uint64_t page_cache_bytes)
{
	*machine = (struct machine){
		.files = files,
		.first_page = place_files(files),
		.page_cache_bytes = page_cache_bytes,
		.budget_bytes = setup_holds_fetches(setup) ? setup->cache_bytes : 0,
		.disk_count = 1 + store_disk_count,
		.disks = g_new0(struct modelled_disk, 1 + store_disk_count),
	};
	for (uint32_t d = 0; d < machine->disk_count; d++)
		machine->disks[d].device = setup_device(setup, d > 0);
}

void machine_clear(struct machine *machine)
{
	page_cache_clear(&machine->cache);
	page_cache_clear(&machine->metadata);
	page_cache_clear(&machine->held);
	g_free(machine->first_page);
	g_free(machine->disks);
}

void machine_restart(struct machine *machine)
{
	page_cache_clear(&machine->cache);
	page_cache_clear(&machine->metadata);
	page_cache_clear(&machine->held);
	page_cache_init(&machine->cache, machine->page_cache_bytes);
	page_cache_init(&machine->metadata, 0);
	page_cache_init(&machine->held, machine->budget_bytes);
	for (struct modelled_disk *disk = machine->disks;
	     disk < machine->disks + machine->disk_count; disk++)
		*disk = (struct modelled_disk){ disk->device, .head_page = UINT64_MAX };
}

struct pages machine_file_pages(const struct machine *machine, uint32_t file, uint64_t offset_bytes,
				uint64_t size_bytes)
{
	return pages_of_bytes(REGION_FILES, machine->first_page[file], offset_bytes, size_bytes);
}

struct pages machine_segment_pages(uint32_t segment, uint64_t offset_bytes, uint64_t size_bytes)
{
	return pages_of_bytes(REGION_STORE, (uint64_t)segment * STRIDE_PAGES, offset_bytes,
			      size_bytes);
}

struct pages machine_mount_pages(struct pages in_dataset)
{
	return pages_in(REGION_MOUNT, in_dataset.first, in_dataset.end - in_dataset.first);
}

/* Returns when the request is complete. */
static int64_t transfer(struct machine *machine, struct pages pages, int64_t now_ns)
{
	uint64_t in_region = pages.first % (UINT64_C(1) << REGION_BITS);
	struct modelled_disk *disk =
		&machine->disks[pages.first >> REGION_BITS == REGION_STORE
					? machine_disk_of(machine,
							  (uint32_t)(in_region / STRIDE_PAGES))
					: 0];
	const struct device *device = disk->device;
	double page_s = PAGE_BYTES / device->bytes_per_s, access_s = device->access_s;
	double transfer_s = (double)(pages.end - pages.first) * page_s;
	int64_t start_ns = MAX(disk->free_at_ns, now_ns);

	/* A short gap passes under the head. */
	if (pages.first >= disk->head_page)
		access_s = fmin(access_s, (double)(pages.first - disk->head_page) * page_s);
	machine->seeks += pages.first != disk->head_page;
	machine->bytes_read += (pages.end - pages.first) * PAGE_BYTES;
	disk->head_page = pages.end;
	double busy_s = device_is_serial(device) ? access_s + transfer_s
						 : fmax(device->access_s, transfer_s);

	machine->busy_s += busy_s;
	machine->transfer_s += transfer_s;
	disk->free_at_ns = start_ns + seconds_to_ns(busy_s);
	if (device_is_serial(device))
		return disk->free_at_ns;
	return MAX(disk->free_at_ns, now_ns + seconds_to_ns(device->latency_s));
}

static struct page_cache *cache_of(struct machine *machine, uint64_t page)
{
	enum region region = (enum region)(page >> REGION_BITS);

	return region == REGION_INODES || region == REGION_FOLDERS ? &machine->metadata
								   : &machine->cache;
}

int64_t machine_arrival_ns(struct machine *machine, uint64_t page)
{
	int64_t held_ns =
		machine->held.page_count ? page_cache_peek_ns(&machine->held, page) : NOT_CACHED;

	return held_ns != NOT_CACHED ? held_ns
				     : page_cache_arrival_ns(cache_of(machine, page), page);
}

static void share_memory(struct machine *machine)
{
	uint64_t pages = machine->page_cache_bytes / PAGE_BYTES;

	if (pages)
		machine->cache.most_pages = pages - MIN(machine->held.page_count, pages);
}

/* The first pages of a range that are not in memory, or none at its end. It raises `ready_ns` to
 * the arrival of those before them. */
static struct pages next_gap(struct machine *machine, struct pages pages, int64_t *ready_ns)
{
	for (int64_t arrival_ns;
	     pages.first < pages.end &&
	     (arrival_ns = machine_arrival_ns(machine, pages.first)) != NOT_CACHED;
	     pages.first++)
		*ready_ns = MAX(*ready_ns, arrival_ns);
	uint64_t end = MIN(pages.first + 1, pages.end);

	while (end < pages.end && machine_arrival_ns(machine, end) == NOT_CACHED)
		end++;
	return (struct pages){ pages.first, end };
}

#define for_each_gap_of(gap, machine, range, ready_ns)                                       \
	for (struct pages gap = next_gap(machine, range, ready_ns); (gap).first < (gap).end; \
	     (gap) = next_gap(machine, (struct pages){ (gap).end, (range).end }, ready_ns))

int64_t machine_read(struct machine *machine, struct pages pages, int64_t now_ns)
{
	int64_t ready_ns = now_ns;

	for_each_gap_of(gap, machine, pages, &ready_ns) {
		int64_t arrival_ns = transfer(machine, gap, now_ns);

		page_cache_add(cache_of(machine, gap.first), gap.first, gap.end, arrival_ns);
		ready_ns = MAX(ready_ns, arrival_ns);
	}
	return ready_ns;
}

/* As fs/memory/fetch_buffer.c does it: in one request, after which all counts as fetched anew. */
int64_t machine_fetch(struct machine *machine, struct pages pages, int64_t now_ns)
{
	if (!machine->budget_bytes)
		return machine_read(machine, pages, now_ns);
	struct pages asked = { UINT64_MAX, 0 };
	int64_t ready_ns = now_ns;

	for (uint64_t page = pages.first; page < pages.end; page++)
		page_cache_arrival_ns(&machine->held, page);
	for_each_gap_of(gap, machine, pages, &ready_ns)
		asked = (struct pages){ MIN(asked.first, gap.first), gap.end };
	if (!asked.end)
		return ready_ns;
	int64_t arrival_ns = transfer(machine, asked, now_ns);

	for_each_gap_of(gap, machine, asked, &ready_ns)
		page_cache_add(&machine->held, gap.first, gap.end, arrival_ns);
	share_memory(machine);
	return MAX(ready_ns, arrival_ns);
}

/* Without a bound, nothing is gained by it. */
void machine_release(struct machine *machine, struct pages pages)
{
	if (!machine->page_cache_bytes)
		return;
	page_cache_drop(&machine->held, pages.first, pages.end);
	page_cache_drop(&machine->cache, pages.first, pages.end);
	share_memory(machine);
}

bool machine_note_read(struct machine *machine, uint64_t page)
{
	bool was_read = page_cache_arrival_ns(&machine->metadata, page) != NOT_CACHED;

	page_cache_add(&machine->metadata, page, page + 1, 0);
	return was_read;
}

void machine_lose(struct machine *machine, uint64_t page)
{
	struct page_cache *cache = &machine->cache;
	int64_t in_mount_ns = page_cache_arrival_ns(
		cache, machine_mount_pages((struct pages){ page, page }).first);
	int64_t arrival_ns =
		in_mount_ns != NOT_CACHED ? in_mount_ns : page_cache_arrival_ns(cache, page);

	cache->lost_before_ns = MAX(cache->lost_before_ns, arrival_ns + 1);
}

static uint64_t folder_page_count(const struct machine *machine, uint32_t folder)
{
	return MAX(machine->files->nodes[folder].folder_bytes / PAGE_BYTES, 1);
}

static struct pages folder_pages(uint32_t folder, uint64_t page, uint64_t count)
{
	return pages_in(REGION_FOLDERS, (uint64_t)folder * STRIDE_PAGES + page, count);
}

/* A folder of several pages has an index in the first, and each name where its hash says. */
static int64_t find_name(struct machine *machine, uint32_t folder, uint32_t file, int64_t now_ns)
{
	uint64_t leaf_count = folder_page_count(machine, folder) - 1;
	int64_t ready_ns = machine_read(machine, folder_pages(folder, 0, 1), now_ns);

	if (ready_ns > now_ns || !leaf_count)
		return ready_ns;
	return machine_read(machine,
			    folder_pages(folder, 1 + (file * 0x9e3779b9U >> 8) % leaf_count, 1),
			    now_ns);
}

int64_t machine_look_up(struct machine *machine, uint32_t file, int64_t now_ns)
{
	if (!machine->files->nodes)
		return now_ns;
	const struct file_node *node = &machine->files->nodes[file];
	uint64_t page = node->inode / INODES_IN_A_PAGE;
	int64_t ready_ns = now_ns;

	if (node->parent != NONE)
		ready_ns = machine_look_up(machine, node->parent, now_ns);
	if (machine->is_share && ready_ns == now_ns)
		return machine_read(machine, pages_in(REGION_INODES, file, 1), now_ns);
	if (node->parent != NONE && ready_ns == now_ns)
		ready_ns = find_name(machine, node->parent, file, now_ns);
	if (ready_ns > now_ns)
		return ready_ns;
	return machine_read(machine,
			    pages_in(REGION_INODES, page - page % INODE_READ_AHEAD_PAGES,
				     INODE_READ_AHEAD_PAGES),
			    now_ns);
}

int64_t machine_open(struct machine *machine, uint32_t file, int64_t now_ns)
{
	int64_t ready_ns = machine_look_up(machine, file, now_ns);

	return machine->is_share && ready_ns == now_ns
		       ? machine_read(machine, folder_pages(file, 0, 1), now_ns)
		       : ready_ns;
}

int64_t machine_list(struct machine *machine, uint32_t folder, int64_t now_ns)
{
	return machine_read(machine, folder_pages(folder, 0, folder_page_count(machine, folder)),
			    now_ns);
}
