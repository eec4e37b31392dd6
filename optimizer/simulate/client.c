#include "optimizer/simulate/client.h"

/* The most that the kernel asks for at a time. */
enum { REQUEST_BYTES = 128 * 1024 };

/* Processor time beyond that of a cached read, fitted to mounts on one machine: for an open,
 * for each unit that planning looks at, and the kernel's share of a trip. */
#define OPEN_S 60e-6
#define WORK_NS 15
#define KERNEL_SHARE 0.8

int64_t client_kernel_ns(uint64_t size_bytes)
{
	return seconds_to_ns(KERNEL_SHARE * trip_s(size_bytes));
}

void client_begin(struct client *client, uint32_t file, uint64_t offset_bytes, uint64_t end_bytes)
{
	client->phase = offset_bytes < end_bytes ? CLIENT_ASKING : CLIENT_IDLE;
	client->file = file;
	client->offset_bytes = offset_bytes;
	client->end_bytes = end_bytes;
}

static void advance(struct client *client, uint64_t size_bytes, int64_t due_ns)
{
	client_begin(client, client->file, client->offset_bytes + size_bytes, client->end_bytes);
	client->due_ns = due_ns;
}

static struct pages pages_asked(const struct client *client, const struct modelled_mount *mount)
{
	return machine_file_pages(mount->machine, client->file, client->access.offset_bytes,
				  client->access.size_bytes);
}

/* Nobody waits for the populator. */
static void charge(const struct client *client, struct modelled_mount *mount, enum cause cause,
		   int64_t waited_ns)
{
	if (client->stream)
		mount->split.stall_s[cause] += (double)waited_ns * 1e-9;
}

/* A history has no opens, so a file is taken to be opened once. */
static void open_file(struct client *client, struct modelled_mount *mount, int64_t now_ns)
{
	const struct modelled_daemon *daemon = mount->daemon;
	uint32_t known = daemon ? mounted_file_number(daemon->mounted, client->file) : NONE;

	/* With `immutable`, the manifest answers for the files that it has. */
	client->due_ns = known == NONE || !daemon->is_immutable ||
					 !units_have_file(daemon->mounted->map->units, known)
				 ? machine_open(mount->machine, client->file, now_ns)
				 : now_ns;
	if (client->due_ns > now_ns) {
		charge(client, mount, CAUSE_STARTING, client->due_ns - now_ns);
		return;
	}
	mount->files[client->file].opened_in = mount->number;
	mount->files[client->file].ahead_to_bytes = 0;
	if (!mount->is_bare)
		client->due_ns += seconds_to_ns(OPEN_S);
	charge(client, mount, CAUSE_TRIPS, client->due_ns - now_ns);
	if (!mount->daemon || !mount->daemon->log)
		return;
	struct access access = { .file_bytes = mount->machine->files->bytes[client->file],
				 .may_fill = !device_is_serial(&mount->daemon->setup->dataset) };
	struct plan plan;

	prefetcher_plan_open(mount->daemon->prefetcher, &access, &plan);
	modelled_daemon_carry_out(mount->daemon, &plan, client->file, now_ns);
}

/* Cuts the access where the mount's cache begins or ends to have it. Returns when that has the
 * rest, or NOT_CACHED. */
static int64_t cut_at_cache(struct client *client, const struct modelled_mount *mount)
{
	struct pages pages = machine_mount_pages(pages_asked(client, mount));
	struct page_cache *cache = &mount->machine->cache;
	int64_t latest_ns = page_cache_arrival_ns(cache, pages.first);

	for (uint64_t page = pages.first + 1; page < pages.end; page++) {
		int64_t arrival_ns = page_cache_arrival_ns(cache, page);

		if ((arrival_ns == NOT_CACHED) != (latest_ns == NOT_CACHED)) {
			client->access.size_bytes = (uint32_t)(page - pages.first) * PAGE_BYTES;
			break;
		}
		latest_ns = MAX(latest_ns, arrival_ns);
	}
	return latest_ns;
}

static void queue_populating(struct modelled_mount *mount, const struct file_ranges *ranges,
			     int priority)
{
	for (uint32_t i = 0; i < ranges->count; i++) {
		struct file_range range = ranges->items[i];

		range.file = mount->daemon->file_in_machine[range.file];
		if (range.file != NONE)
			g_array_append_val(mount->to_populate[priority], range);
	}
}

/* Planning holds the stream's lock, so it also holds up the next request. */
static void charge_planning(struct client *client, struct modelled_mount *mount, int64_t now_ns)
{
	uint64_t work = prefetcher_work(mount->daemon->prefetcher);

	client->planned_at_ns = MAX(client->planned_at_ns, now_ns) +
				(int64_t)(work - mount->charged_work) * WORK_NS;
	mount->charged_work = work;
}

static bool is_laid_out(const struct store_map *map, const struct access *access)
{
	uint32_t unit = access->file == NONE
				? NONE
				: units_seek(map->units, access->file, access->offset_bytes);

	return unit != NONE && unit < units_of_file(map->units, access->file).end &&
	       map->units->at[unit].offset_bytes <= access->offset_bytes &&
	       store_map_copies(map, unit);
}

/* It has to be asked before the read is routed, which makes a new forecast. */
static enum cause cause_of_miss(const struct modelled_daemon *daemon, const struct access *access)
{
	const struct workload *predictor = daemon->mounted->predictor;
	struct unit_run run = units_of_extent(
		predictor->units,
		&(struct extent){ access->offset_bytes / PAGE_BYTES,
				  (access->size_bytes + PAGE_BYTES - 1) / PAGE_BYTES,
				  access->file });
	enum cause cause = CAUSE_SCATTERED;
	uint64_t known_to_bytes = access->offset_bytes;

	for (uint32_t u = run.first; u < run.end; u++) {
		if (predictor->units->at[u].offset_bytes <= known_to_bytes &&
		    workload_unit_is_read(predictor, u))
			known_to_bytes = unit_end(&predictor->units->at[u]);
		if (!prefetcher_expects(daemon->prefetcher, u))
			cause = CAUSE_FORECAST;
	}
	return known_to_bytes < access->offset_bytes + access->size_bytes ? CAUSE_UNSEEN : cause;
}

static void route_read(struct client *client, struct modelled_mount *mount, int64_t now_ns)
{
	struct prefetcher *prefetcher = mount->daemon->prefetcher;
	struct access *access = &client->access;
	struct modelled_file *file = &mount->files[client->file];
	struct plan plan;

	access->file = mounted_file_number(mount->daemon->mounted, client->file);
	if (!client->stream) {
		if (!prefetcher_route_populating(prefetcher, access, &client->route))
			g_array_set_size(mount->to_populate[POPULATE_LAST], 0);
		return;
	}
	access->may_populate = access->file != NONE &&
			       prefetcher_populates(prefetcher, access->file, access->file_bytes);
	file->run_bytes = (access->offset_bytes == file->end_bytes ? file->run_bytes : 0) +
			  access->size_bytes;
	file->end_bytes = access->offset_bytes + access->size_bytes;
	access->run_bytes = mount->machine->is_share ? file->run_bytes : 0;
	access->ahead_to_bytes = &file->ahead_to_bytes;
	access->idle_ns = now_ns - client->replied_at_ns;
	if (mount->daemon->log && !is_laid_out(mount->daemon->mounted->map, access))
		modelled_log_describe(mount->daemon->log, pages_asked(client, mount), access,
				      now_ns);
	client->cause = cause_of_miss(mount->daemon, access);
	prefetcher_route(prefetcher, client->stream, access, &client->route, &plan);
	charge_planning(client, mount, now_ns);
	client->due_ns = client->routed_at_ns = client->planned_at_ns;
	charge(client, mount, CAUSE_TRIPS, client->due_ns - now_ns);
	client->entered = modelled_daemon_carry_out(mount->daemon, &plan, client->file, now_ns);
	queue_populating(mount, &plan.ranges, POPULATE_FIRST);
	if (!access->may_populate)
		return;
	prefetcher_populate_preload(prefetcher, access->file, mount->number,
				    &file->preload_progress, &plan.ranges);
	queue_populating(mount, &plan.ranges, POPULATE_LAST);
}

static void ask(struct client *client, struct modelled_mount *mount, int64_t now_ns)
{
	client->access = (struct access){
		.file_key = client->file,
		.file_bytes = mount->machine->files->bytes[client->file],
		.offset_bytes = client->offset_bytes,
		.size_bytes =
			(uint32_t)MIN(client->end_bytes - client->offset_bytes, REQUEST_BYTES),
	};
	if (mount->is_bare) {
		advance(client, client->access.size_bytes,
			machine_read(mount->machine, pages_asked(client, mount), now_ns));
		return;
	}
	int64_t cached_ns = cut_at_cache(client, mount);

	if (cached_ns != NOT_CACHED) {
		advance(client, client->access.size_bytes, MAX(cached_ns, now_ns));
		return;
	}
	if (mount->daemon)
		route_read(client, mount, now_ns);
	client->phase = CLIENT_GATHERING;
}

static bool reads_dataset(const struct route *route)
{
	for (uint32_t i = 0; i < route->piece_count; i++)
		if (route->pieces[i].copy == NONE)
			return true;
	return false;
}

static void gather(struct client *client, struct modelled_mount *mount, int64_t now_ns)
{
	struct pages pages = pages_asked(client, mount);

	client->due_ns = mount->daemon && reads_dataset(&client->route)
				 ? machine_open(mount->machine, client->file, now_ns)
				 : now_ns;
	if (client->due_ns > now_ns)
		return;
	client->due_ns = mount->daemon ? modelled_daemon_gather(mount->daemon, &client->route,
								client->file, now_ns)
				       : machine_read(mount->machine, pages, now_ns);
	if (client->due_ns == NEVER)
		return;
	pages = machine_mount_pages(pages);
	page_cache_add(&mount->machine->cache, pages.first, pages.end, client->due_ns);
	client->phase = CLIENT_REPLYING;
}

static void charge_miss(const struct client *client, struct modelled_mount *mount, int64_t now_ns)
{
	for (uint32_t i = 0; i < client->route.piece_count; i++) {
		const struct piece *piece = &client->route.pieces[i];

		if (piece->foreseen)
			continue;
		split_add_miss(&mount->split, client->cause,
			       setup_device(mount->daemon->setup, piece->copy != NONE),
			       (double)(now_ns - client->routed_at_ns) * 1e-9);
		return;
	}
}

static void reply(struct client *client, struct modelled_mount *mount, int64_t now_ns)
{
	uint32_t size_bytes = client->access.size_bytes;
	int64_t trip_ns = seconds_to_ns(trip_s(size_bytes));
	struct plan plan;

	if (mount->daemon && client->stream)
		charge_miss(client, mount, now_ns);
	charge(client, mount, CAUSE_TRIPS, trip_ns);
	if (client->entered)
		scheduler_reader_leaves(&g_steal_pointer(&client->entered)->scheduler, now_ns);
	if (mount->daemon && client->stream && client->access.file != NONE &&
	    prefetcher_look_ahead(mount->daemon->prefetcher, client->stream, &plan)) {
		charge_planning(client, mount, now_ns);
		modelled_daemon_carry_out(mount->daemon, &plan, NONE, now_ns);
		queue_populating(mount, &plan.ranges, POPULATE_FIRST);
	}
	client->replied_at_ns = now_ns;
	advance(client, size_bytes, now_ns + trip_ns);
}

void client_step(struct client *client, struct modelled_mount *mount, int64_t now_ns)
{
	if (client->phase == CLIENT_REPLYING)
		reply(client, mount, now_ns);
	else if (client->phase == CLIENT_GATHERING)
		gather(client, mount, now_ns);
	else if (mount->files[client->file].opened_in != mount->number)
		open_file(client, mount, now_ns);
	else
		ask(client, mount, now_ns);
}
