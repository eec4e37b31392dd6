#include "optimizer/simulate/daemon.h"

#include "optimizer/prefetch/metadata.h"

/* A thread with a request in hand. */
struct worker {
	struct io_request request;
	enum { STARTING, SUBMITTING, AWAITING, DONE } phase;
	int64_t began_ns, due_ns, arrival_ns;
};

struct modelled_daemon *modelled_daemon_new(struct machine *machine,
					    const struct mounted_layout *mounted,
					    const struct prefetch_setup *setup, bool is_immutable)
{
	struct modelled_daemon *daemon = g_new0(struct modelled_daemon, 1);
	const struct file_tree *files = machine->files;
	uint32_t file_count = mounted->map->units->file_count;

	daemon->machine = machine;
	daemon->mounted = mounted;
	daemon->setup = setup;
	daemon->is_immutable = is_immutable;
	daemon->prefetcher = prefetcher_new(mounted->predictor, mounted->map, setup);
	for (uint32_t s = 0; mounted->segment_lost && s < mounted->map->segment_count; s++)
		if (mounted->segment_lost[s])
			prefetcher_lose_segment(daemon->prefetcher, s);

	daemon->file_in_machine = g_new(uint32_t, file_count);
	for (uint32_t known = 0; known < file_count; known++)
		daemon->file_in_machine[known] = NONE;
	for (uint32_t file = 0; file < files->count; file++)
		if (mounted_file_number(mounted, file) < file_count)
			daemon->file_in_machine[mounted_file_number(mounted, file)] = file;

	daemon->visits = g_new(uint8_t, files->count);
	daemon->queue_count = 1 + machine->disk_count;
	daemon->queues = g_new(struct modelled_queue, daemon->queue_count);
	for (size_t i = 0; i < daemon->queue_count; i++)
		daemon->queues[i].workers = g_array_new(FALSE, FALSE, sizeof(struct worker));
	daemon->dataset_queue = &daemon->queues[1];
	if (files->nodes && !is_immutable)
		daemon->walk = metadata_plan_walk(mounted->predictor, files,
						  mounted->file_in_workload, setup->tuning);
	return daemon;
}

void modelled_daemon_free(struct modelled_daemon *daemon)
{
	for (size_t i = 0; i < daemon->queue_count; i++)
		g_array_unref(daemon->queues[i].workers);
	g_clear_pointer(&daemon->walk, g_array_unref);
	prefetcher_free(daemon->prefetcher);
	g_clear_pointer(&daemon->log, modelled_log_free);
	g_free(daemon->file_in_machine);
	g_free(daemon->visits);
	g_free(daemon->queues);
	g_free(daemon);
}

static void add_requests(struct modelled_queue *queue, const struct io_request *requests,
			 uint32_t count, bool soon)
{
	for (; count && requests->kind == IO_FILL; count--)
		scheduler_add_spare(&queue->scheduler, requests++);
	while (!scheduler_has_room(&queue->scheduler, count))
		scheduler_drop_last(&queue->scheduler);
	scheduler_add(&queue->scheduler, requests, count, soon);
}

static struct modelled_queue *queue_of(const struct modelled_daemon *daemon,
				       const struct fetch *fetch)
{
	return daemon->dataset_queue +
	       (fetch->in_store ? machine_disk_of(daemon->machine, fetch->container) : 0);
}

/* The dataset's file that a request is for, or NONE. */
static uint32_t file_of(const struct modelled_daemon *daemon, const struct io_request *request)
{
	if (request->fetch.in_store)
		return NONE;
	return request->fetch.container == NONE ? request->file_number
						: daemon->file_in_machine[request->fetch.container];
}

static struct pages pages_of(const struct modelled_daemon *daemon, const struct io_request *request,
			     uint64_t begin_bytes, uint64_t end_bytes)
{
	uint32_t file = file_of(daemon, request);

	if (request->fetch.in_store)
		return machine_segment_pages(request->fetch.container, begin_bytes,
					     end_bytes - begin_bytes);
	if (file == NONE)
		return (struct pages){ 0 };
	return machine_file_pages(daemon->machine, file, begin_bytes, end_bytes - begin_bytes);
}

static int64_t read_for(struct modelled_daemon *daemon, const struct io_request *request,
			struct pages pages, enum log_reader reader, int64_t now_ns)
{
	uint32_t file = file_of(daemon, request);

	if (daemon->log && file != NONE)
		return modelled_log_read(daemon->log, file, pages, reader, now_ns);
	return (reader == FOR_FETCH ? machine_fetch : machine_read)(daemon->machine, pages, now_ns);
}

/* Does one step of a spare request, or all of a neighbour, and leaves the rest in the request. */
static void fill(struct modelled_daemon *daemon, struct worker *worker, int64_t now_ns)
{
	struct fetch *fetch = &worker->request.fetch;
	uint32_t size_bytes =
		(uint32_t)MIN(fetch->size_bytes, spare_step_bytes(&daemon->setup->dataset));
	struct pages pages = pages_of(daemon, &worker->request, fetch->offset_bytes,
				      fetch->offset_bytes + size_bytes);

	if (size_bytes && budget_allows_filling(&daemon->log->budget))
		worker->due_ns = read_for(daemon, &worker->request, pages, FOR_FILL, now_ns);
	fetch->offset_bytes += size_bytes;
	fetch->size_bytes -= size_bytes;
	worker->phase = AWAITING;
}

/* Asks for a lookup of a file, or with IO_TASK for all of it, unless that has been done. */
static void visit(struct modelled_daemon *daemon, enum io_kind kind, uint32_t file)
{
	uint64_t size_bytes = daemon->machine->files->bytes[file];
	struct io_request request = { kind, .fetch.container = NONE, .file_number = file };

	if (daemon->visits[file] & 1 << kind)
		return;
	daemon->visits[file] |= (uint8_t)(1 << kind);
	request.fetch.size_bytes = size_bytes <= MAX_NEIGHBOUR_BYTES ? (uint32_t)size_bytes : 0;
	add_requests(daemon->queues, &request, 1, kind == IO_TASK);
}

/* As fs/serve/io/neighbours.c, but the files have no names here, and so no namesakes. */
static void find_files(struct modelled_daemon *daemon, const struct io_request *request)
{
	const struct file_tree *files = daemon->machine->files;
	const GArray *kept = daemon->log->files;
	uint32_t file = request->file_number, rank = file == NONE ? 0 : daemon->log->rank[file];

	if (request->kind == IO_NEIGHBOURS) {
		for (uint32_t other = file - MIN(file, NEIGHBOUR_REACH);
		     other < MIN(file + NEIGHBOUR_REACH + 1, files->count); other++)
			if (other != file && files->nodes &&
			    files->nodes[other].parent == files->nodes[file].parent)
				visit(daemon, IO_TASK, other);
	} else if (rank || file == NONE) {
		for (uint32_t i = rank; i < MIN(rank + SUCCESSOR_COUNT, kept->len); i++)
			visit(daemon, IO_LOOKUP, g_array_index(kept, uint32_t, i));
	}
}

/* On a serial device, the last piece is submitted when the one before it has arrived. */
static void start_fetch(struct modelled_daemon *daemon, struct modelled_queue *queue,
			struct worker *worker, int64_t now_ns)
{
	const struct fetch *fetch = &worker->request.fetch;
	uint64_t end_bytes = fetch->offset_bytes + fetch->size_bytes;
	bool is_serial = queue->scheduler.is_serial;

	worker->arrival_ns = now_ns + SUBMIT_DELAY_NS;
	for (uint64_t at = fetch->offset_bytes, end; at < end_bytes; at = end) {
		end = is_serial ? fetch_piece_end(fetch, at) : end_bytes;
		worker->due_ns = is_serial ? worker->arrival_ns : now_ns;
		worker->arrival_ns =
			read_for(daemon, &worker->request,
				 pages_of(daemon, &worker->request, at, end), FOR_FETCH, now_ns);
	}
	worker->due_ns = MIN(worker->due_ns, worker->arrival_ns);
	worker->phase = SUBMITTING;
	scheduler_advanced(&queue->scheduler, end_bytes, now_ns);
}

static void walk_on(struct modelled_daemon *daemon, struct modelled_queue *queue,
		    struct worker *worker, int64_t now_ns)
{
	struct walk_limits most = metadata_walk_limits(daemon->setup->tuning);
	bool has_time = now_ns - worker->began_ns < most.slice_ns;

	for (; has_time && daemon->walked_count < daemon->walk->len; daemon->walked_count++) {
		const struct walk_step *step =
			&g_array_index(daemon->walk, struct walk_step, daemon->walked_count);

		worker->due_ns = (step->lists ? machine_list : machine_look_up)(daemon->machine,
										step->file, now_ns);
		if (worker->due_ns > now_ns)
			return;
	}
	if (queue->scheduler.is_serial)
		scheduler_submitted(&queue->scheduler);
	worker->phase = DONE;
	daemon->walked_ns += now_ns - worker->began_ns;
	if (daemon->walked_count < daemon->walk->len && daemon->walked_ns < most.total_ns)
		add_requests(queue, &worker->request, 1, true);
}

static void step_worker(struct modelled_daemon *daemon, struct modelled_queue *queue,
			struct worker *worker, int64_t now_ns)
{
	enum io_kind kind = worker->request.kind;

	if (worker->phase == SUBMITTING) {
		scheduler_submitted(&queue->scheduler);
		worker->due_ns = worker->arrival_ns;
		worker->phase = AWAITING;
	} else if (worker->phase == AWAITING) {
		worker->phase = DONE;
	} else if (kind == IO_WALK) {
		walk_on(daemon, queue, worker, now_ns);
	} else if (kind == IO_SUCCESSORS || kind == IO_NEIGHBOURS) {
		find_files(daemon, &worker->request);
		worker->phase = DONE;
	} else {
		uint32_t file = file_of(daemon, &worker->request);

		if (file != NONE)
			worker->due_ns = (kind == IO_LOOKUP ? machine_look_up : machine_open)(
				daemon->machine, file, now_ns);
		if (worker->due_ns > now_ns)
			return;
		if (kind == IO_LOOKUP)
			worker->phase = DONE;
		else if (kind != IO_FETCH)
			fill(daemon, worker, now_ns);
		else
			start_fetch(daemon, queue, worker, now_ns);
	}
}

static void start_worker(struct modelled_daemon *daemon, struct modelled_queue *queue,
			 int64_t now_ns)
{
	struct worker worker = { scheduler_start(&queue->scheduler, now_ns), STARTING, now_ns,
				 now_ns, now_ns };
	const struct io_request *request = &worker.request;

	if (request->kind == IO_FETCH && !request->urgent &&
	    !prefetcher_claim(daemon->prefetcher, request->fetch.serial))
		worker.phase = DONE;
	if (request->kind == IO_WALK && queue == daemon->queues) {
		add_requests(daemon->dataset_queue, request, 1, true);
		worker.phase = DONE;
	}
	if (worker.phase == DONE || (request->kind == IO_WALK && !queue->scheduler.is_serial))
		scheduler_submitted(&queue->scheduler);
	g_array_append_val(queue->workers, worker);
}

static int64_t run_queue(struct modelled_daemon *daemon, struct modelled_queue *queue,
			 int64_t now_ns)
{
	struct scheduler *scheduler = &queue->scheduler;

	for (;;) {
		int64_t next_ns = NEVER;

		for (uint32_t i = queue->workers->len; i--;) {
			struct worker *worker = &g_array_index(queue->workers, struct worker, i);

			while (worker->phase != DONE && worker->due_ns <= now_ns)
				step_worker(daemon, queue, worker, now_ns);
			if (worker->phase != DONE) {
				next_ns = MIN(next_ns, worker->due_ns);
				continue;
			}
			scheduler_complete(scheduler, &worker->request, now_ns);
			if (worker->request.kind == IO_FILL && worker->request.fetch.size_bytes)
				scheduler_add_spare(scheduler, &worker->request);
			g_array_remove_index_fast(queue->workers, i);
		}
		if (scheduler->spare_count)
			scheduler->spare_from_ns =
				budget_allows_filling(&daemon->log->budget)
					? daemon->log->wanted_until_ns +
						  spare_idle_ns(&daemon->setup->dataset)
					: NEVER;
		int64_t start_ns = scheduler_start_ns(scheduler);

		if (start_ns > now_ns)
			return MIN(next_ns, start_ns);
		start_worker(daemon, queue, now_ns);
	}
}

int64_t modelled_daemon_run(struct modelled_daemon *daemon, int64_t now_ns)
{
	int64_t next_ns = NEVER;

	for (size_t i = 0; i < daemon->queue_count; i++) {
		int64_t due_ns = run_queue(daemon, &daemon->queues[i], now_ns);

		next_ns = MIN(next_ns, due_ns);
	}
	return next_ns;
}

/* One plan on its way to the queues. */
struct dispatch {
	struct modelled_daemon *daemon;
	uint32_t file;
	int64_t now_ns;
};

static void *queue_for(void *context, const struct io_request *request)
{
	const struct modelled_daemon *daemon = ((struct dispatch *)context)->daemon;

	if (request->kind == IO_FETCH || request->kind == IO_FILL)
		return queue_of(daemon, &request->fetch);
	if (request->kind == IO_LOOKUP || request->kind == IO_WALK)
		return daemon->walk ? daemon->queues : NULL;
	return daemon->log ? daemon->queues : NULL;
}

static bool is_serial(const void *queue)
{
	return ((const struct modelled_queue *)queue)->scheduler.is_serial;
}

static void add(void *context, void *queue, struct io_request *requests, uint32_t count, bool soon)
{
	for (uint32_t i = 0; i < count; i++)
		requests[i].file_number = ((struct dispatch *)context)->file;
	add_requests(queue, requests, count, soon);
}

/* No modelled device stalls, so the time at which one became busy does not matter. */
static void reader_enters(void *queue, uint32_t serial)
{
	scheduler_reader_enters(&((struct modelled_queue *)queue)->scheduler, serial, 0);
}

static struct pages dispatched_pages(const struct dispatch *dispatch, const struct fetch *fetch)
{
	return pages_of(dispatch->daemon,
			&(struct io_request){ .fetch = *fetch, .file_number = dispatch->file },
			fetch->offset_bytes, fetch->offset_bytes + fetch->size_bytes);
}

static void submit(void *context, const struct fetch *fetch)
{
	const struct dispatch *dispatch = context;

	read_for(dispatch->daemon,
		 &(struct io_request){ .fetch = *fetch, .file_number = dispatch->file },
		 dispatched_pages(dispatch, fetch), FOR_FETCH, dispatch->now_ns);
}

static void discard(void *context, const struct fetch *fetch)
{
	const struct dispatch *dispatch = context;
	struct pages pages = dispatched_pages(dispatch, fetch);

	page_cache_drop(&dispatch->daemon->machine->cache, pages.first, pages.end);
}

struct modelled_queue *modelled_daemon_carry_out(struct modelled_daemon *daemon,
						 const struct plan *plan, uint32_t file,
						 int64_t now_ns)
{
	static const struct io_driver driver = { queue_for,	is_serial, add,
						 reader_enters, submit,	   discard };

	return dispatch_plan(&driver, &(struct dispatch){ daemon, file, now_ns },
			     daemon->prefetcher, plan);
}

void modelled_daemon_mount(struct modelled_daemon *daemon)
{
	const struct device *dataset = &daemon->setup->dataset;
	struct plan plan;

	for (size_t i = 0; i < daemon->queue_count; i++) {
		struct modelled_queue *queue = &daemon->queues[i];

		g_array_set_size(queue->workers, 0);
		memset(&queue->scheduler, 0, sizeof(queue->scheduler));
		scheduler_set_device(&queue->scheduler,
				     setup_device(daemon->setup, queue > daemon->dataset_queue));
	}
	scheduler_set_width(&daemon->queues->scheduler, daemon->log && !device_is_serial(dataset)
								? KEEPING_LOOKUP_WIDTH
								: device_depth(dataset));
	if (daemon->log) {
		budget_init(&daemon->log->budget);
		daemon->log->budget.fill_bound_bytes = daemon->fill_bytes;
		daemon->log->wanted_until_ns = 0;
		memset(daemon->visits, 0, daemon->machine->files->count);
	}
	daemon->walked_count = 0;
	daemon->walked_ns = 0;
	prefetcher_forget_fetches(daemon->prefetcher);
	prefetcher_plan_mount(daemon->prefetcher, &plan);
	modelled_daemon_carry_out(daemon, &plan, NONE, 0);
}

/* The piece, as a fetch from where it is served. A copy is read whole, for its checksum. */
static struct io_request request_for(const struct modelled_daemon *daemon,
				     const struct piece *piece, uint32_t file)
{
	const struct store_map *map = daemon->mounted->map;
	struct fetch fetch = { piece->serial, piece->size_bytes, piece->offset_bytes,
			       .container = NONE };

	if (piece->copy != NONE) {
		const struct copy *copy = &map->copies[piece->copy];

		fetch = (struct fetch){ piece->serial, map->units->at[copy->unit].size_bytes,
					copy->offset_bytes, copy->segment, .in_store = true };
	}
	return (struct io_request){ .fetch = fetch, .file_number = file };
}

/* A copy is needed until the end of its unit has been served, and a page that it shares with the
 * next copy for longer. */
static void release_served(struct modelled_daemon *daemon, const struct piece *piece,
			   const struct fetch *fetch, struct pages pages)
{
	const struct store_map *map = daemon->mounted->map;

	if (fetch->in_store) {
		if (piece->offset_bytes + piece->size_bytes !=
		    unit_end(&map->units->at[map->copies[piece->copy].unit]))
			return;
		pages.first += fetch->offset_bytes % PAGE_BYTES != 0;
		pages.end -= (fetch->offset_bytes + fetch->size_bytes) % PAGE_BYTES != 0;
	}
	machine_release(daemon->machine, pages);
}

int64_t modelled_daemon_gather(struct modelled_daemon *daemon, const struct route *route,
			       uint32_t file, int64_t now_ns)
{
	int64_t ready_ns = now_ns;

	for (uint32_t i = 0; i < route->piece_count; i++) {
		struct fetch fetch = request_for(daemon, &route->pieces[i], file).fetch;
		const struct modelled_queue *queue = queue_of(daemon, &fetch);

		if (fetch.serial && scheduler_holds_back(&queue->scheduler, fetch.serial,
							 fetch.offset_bytes + fetch.size_bytes))
			return NEVER;
	}
	for (uint32_t i = 0; i < route->piece_count; i++) {
		struct io_request request = request_for(daemon, &route->pieces[i], file);
		const struct fetch *fetch = &request.fetch;
		struct pages pages = pages_of(daemon, &request, fetch->offset_bytes,
					      fetch->offset_bytes + fetch->size_bytes);

		if (route->pieces[i].foreseen && (fetch->in_store || !daemon->log) &&
		    machine_arrival_ns(daemon->machine, pages.first) == NOT_CACHED)
			prefetcher_note_loss(daemon->prefetcher, fetch->serial);
		int64_t arrival_ns = read_for(daemon, &request, pages, FOR_READER, now_ns);

		ready_ns = MAX(ready_ns, arrival_ns);
		release_served(daemon, &route->pieces[i], fetch, pages);
	}
	return ready_ns;
}
