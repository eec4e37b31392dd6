#include "optimizer/simulate/simulator.h"

#include "optimizer/simulate/client.h"

/* Fewer in a row may be pages that the kernel took for being idle. */
enum { TELLING_REREADS = 8 };

/* Plays one run. */
struct reader {
	struct client client;
	uint32_t run;
	uint32_t visit, end;   /* into the runs' visits */
	uint32_t extent;       /* the next of the visit */
	uint32_t reread_count; /* extents in a row */
	int64_t asked_ns;      /* for the last extent */
};

struct player {
	const struct simulation *simulation;
	struct runs runs;
	struct modelled_mount mount;
	struct reader *readers;
	uint32_t reader_count;
	struct client populator;
	struct simulated result;
};

/* A recorder takes the time from a reply to the next request for the reader's own, but some of that
 * was the kernel's part of the trip. */
static int64_t think_ns(const struct visit *visit, uint32_t extent_count, const struct extent *last)
{
	return MAX(visit->think_us * INT64_C(1000) / extent_count -
			   client_kernel_ns((uint64_t)last->page_count * PAGE_BYTES),
		   0);
}

/* A history has only misses. So a run that reads a range again had lost it from the cache, with all
 * that was as old. That stands in for a bound on the cache, if none is given. */
static void infer_eviction(struct player *player, struct reader *reader,
			   const struct extent *extent)
{
	struct machine *machine = player->mount.machine;

	if (player->simulation->page_cache_bytes || player->reader_count > 1)
		return;
	uint64_t page = machine_file_pages(machine, extent->file, extent_begin(extent), 1).first;

	reader->reread_count = machine_note_read(machine, page) ? reader->reread_count + 1 : 0;
	if (reader->reread_count >= TELLING_REREADS)
		machine_lose(machine, page);
}

/* An idle reader thinks, and then asks for its next extent. */
static void go_on(struct player *player, struct reader *reader)
{
	const struct file_tree *files = &player->simulation->files;
	const struct visit *visit =
		trace_visit(player->simulation->trace, player->runs.visits[reader->visit]);
	struct client *client = &reader->client;
	uint32_t count;
	const struct extent *extent =
		trace_extents(player->simulation->trace, visit->requirement, &count) +
		reader->extent;
	double waited_s = (double)(client->due_ns - reader->asked_ns) * 1e-9;

	player->result.stall_s += waited_s;
	if (reader->run < MAX_HELD_BACK_RUNS)
		player->result.run_stall_s[reader->run] += waited_s;
	client->due_ns += reader->extent ? think_ns(visit, count, extent - 1)
					 : visit->pause_us * INT64_C(1000);
	reader->asked_ns = client->due_ns;
	if (reader->extent++ == count) {
		reader->extent = 0;
		reader->visit++;
	} else if (extent->file < files->count) {
		infer_eviction(player, reader, extent);
		player->mount.split.read_bytes += (double)extent->page_count * PAGE_BYTES;
		client_begin(client, extent->file, extent_begin(extent),
			     MIN(extent_end(extent), files->bytes[extent->file]));
	}
}

static int64_t due_ns(const struct client *client)
{
	return client->phase == CLIENT_IDLE ? NEVER : client->due_ns;
}

/* The daemon runs between any two steps, since its threads do not wait for a client. */
static void step_if_due(struct player *player, struct client *client, int64_t now_ns)
{
	if (client->phase == CLIENT_IDLE || (client->due_ns > now_ns && client->due_ns != NEVER))
		return;
	if (player->mount.daemon)
		modelled_daemon_run(player->mount.daemon, now_ns);
	client_step(client, &player->mount, now_ns);
}

/* Returns the time of the next step, or NEVER once all the runs have ended. */
static int64_t step(struct player *player, int64_t now_ns)
{
	int64_t next_ns = NEVER;
	bool is_playing = false;

	for (struct reader *reader = player->readers;
	     reader < player->readers + player->reader_count; reader++) {
		step_if_due(player, &reader->client, now_ns);
		while (reader->client.phase == CLIENT_IDLE && reader->visit < reader->end)
			go_on(player, reader);
		is_playing |= reader->visit < reader->end;
		next_ns = MIN(next_ns, due_ns(&reader->client));
	}
	if (!is_playing || !player->mount.daemon)
		return next_ns;
	step_if_due(player, &player->populator, now_ns);

	/* An idle populator takes its next range. */
	struct client *populator = &player->populator;

	for (int i = POPULATE_FIRST; i <= POPULATE_LAST && populator->phase == CLIENT_IDLE; i++) {
		GArray *ranges = player->mount.to_populate[i];

		if (!ranges->len)
			continue;
		struct file_range range = g_array_index(ranges, struct file_range, 0);

		g_array_remove_index(ranges, 0);
		populator->due_ns = MAX(populator->due_ns, now_ns);
		client_begin(populator, range.file, range.offset_bytes,
			     range.offset_bytes + range.size_bytes);
	}

	int64_t daemon_ns = modelled_daemon_run(player->mount.daemon, now_ns);

	return MIN(MIN(next_ns, daemon_ns), due_ns(&player->populator));
}

/* Gives the readers the next runs. */
static void mount_anew(struct player *player)
{
	const struct runs *runs = &player->runs;

	machine_restart(player->mount.machine);
	player->mount.number++;
	player->populator = (struct client){ 0 };
	for (int i = POPULATE_FIRST; i <= POPULATE_LAST; i++)
		g_array_set_size(player->mount.to_populate[i], 0);
	if (player->mount.daemon)
		modelled_daemon_mount(player->mount.daemon);

	player->reader_count = MIN(MAX(player->simulation->reader_count, 1),
				   runs->count - player->result.run_count);
	for (struct reader *reader = player->readers;
	     reader < player->readers + player->reader_count; reader++) {
		uint32_t run = player->result.run_count++;

		prefetch_stream_restart(reader->client.stream);
		*reader = (struct reader){ .client.stream = reader->client.stream,
					   .run = run,
					   .visit = runs->first[run],
					   .end = runs->first[run + 1] };
	}
}

static struct simulated play(const struct simulation *simulation,
			     const struct mounted_layout *mounted, bool is_bare)
{
	const struct prefetch_setup *setup = &simulation->setup;
	uint32_t reader_count = MAX(simulation->reader_count, 1);
	struct machine machine;

	machine_init(&machine, &simulation->files, setup,
		     simulation->one_device ? 0 : MAX(simulation->disk_count, 1),
		     simulation->page_cache_bytes);
	machine.is_share = simulation->is_share;
	owned(modelled_daemon) daemon =
		mounted ? modelled_daemon_new(&machine, mounted, setup, simulation->is_immutable)
			: NULL;
	g_autofree struct modelled_file *files =
		g_new0(struct modelled_file, simulation->files.count);
	g_autoptr(GArray) first = g_array_new(FALSE, FALSE, sizeof(struct file_range));
	g_autoptr(GArray) last = g_array_new(FALSE, FALSE, sizeof(struct file_range));
	g_autofree struct reader *readers = g_new(struct reader, reader_count);
	struct player player = {
		.simulation = simulation,
		.runs = runs_of(simulation->trace, simulation->first_visit,
				simulation->trace->visits->len),
		.mount = { &machine, is_bare, daemon, 0, files, { first, last }, 0 },
		.readers = readers,
	};

	if (daemon && simulation->has_log) {
		daemon->log = modelled_log_new(&machine);
		daemon->fill_bytes = simulation->fill_bytes;
	}
	for (uint32_t i = 0; i < reader_count; i++)
		readers[i].client.stream = prefetch_stream_new();
	while (player.result.run_count < player.runs.count) {
		mount_anew(&player);
		for (int64_t now_ns = 0; now_ns != NEVER;)
			now_ns = step(&player, now_ns);
	}
	for (uint32_t i = 0; i < reader_count; i++)
		g_free(readers[i].client.stream);
	split_finish(&player.mount.split, player.result.stall_s, &machine);
	player.result.split = player.mount.split;
	player.result.busy_s = machine.busy_s;
	player.result.seeks = machine.seeks;
	player.result.bytes_read = machine.bytes_read;
	runs_clear(&player.runs);
	machine_clear(&machine);
	return player.result;
}

struct simulated simulate(const struct simulation *simulation, const struct mounted_layout *mounted)
{
	return play(simulation, mounted, false);
}

struct simulated simulate_passthrough(const struct simulation *simulation)
{
	return play(simulation, NULL, false);
}

struct simulated simulate_bare(const struct simulation *simulation)
{
	return play(simulation, NULL, true);
}
