#include "optimizer/planning/replay.h"

#include <math.h>

/* The kernel asks for this much at a time. */
enum { REQUEST_BYTES = 128 * 1024 };
#define COPY_BYTES_PER_S 3e9
/* The share of the opening that comes before the first read. A program takes time to start, and
 * often finds the mount long there. */
#define HEAD_START_SHARE (1.0 / 3)

struct guess {
	struct fetch fetch;
	double planned_at_s;
};

struct disk {
	const struct device *device;
	double started_at_s, free_at_s; /* of its last read */
	double seeks_from_s;		/* for a guess */
	uint64_t head_space, head_bytes;
	GArray *guesses; /* struct guess */
	uint32_t next_guess;
};

struct pushed {
	uint32_t stream; /* counted from 1 */
	uint32_t serial; /* of the fetch that it waits for */
};

struct player {
	const struct replay *replay;
	const uint32_t *file_in_workload;
	const struct workload *workload;
	struct planner *planner;
	struct planner_stream stream;
	struct disk disks[2], *dataset, *store;
	double now_s;
	double ready_at_s[LIVE_FETCHES];
	struct fetches head_start; /* what the cache has as the stream begins */
	uint32_t stream_count;
	_Atomic uint64_t *push_progress; /* by the workload's files */
	struct pushed *pushed;		 /* by unit */
	struct replay_result result;
};

/* Books a read on a disk, and returns when it is complete. */
static double transfer(struct player *player, struct disk *disk, double asked_at_s, uint64_t space,
		       uint64_t offset_bytes, uint64_t size_bytes)
{
	const struct device *device = disk->device;
	double access_s = device->access_s, transfer_s = (double)size_bytes / device->bytes_per_s;
	double start_s = fmax(disk->free_at_s, asked_at_s);

	/* A short gap passes under the head. */
	if (space == disk->head_space && offset_bytes >= disk->head_bytes)
		access_s = fmin(access_s,
				(double)(offset_bytes - disk->head_bytes) / device->bytes_per_s);
	player->result.seeks += access_s == device->access_s;
	player->result.bytes_read += size_bytes;

	disk->started_at_s = start_s;
	disk->head_space = space;
	disk->head_bytes = offset_bytes + size_bytes;
	if (device_is_serial(device))
		return disk->free_at_s = start_s + access_s + transfer_s;
	disk->free_at_s = start_s + fmax(device->access_s, transfer_s);
	return fmax(disk->free_at_s, asked_at_s + device->latency_s);
}

static struct disk *disk_of(struct player *player, const struct fetch *fetch)
{
	return fetch->in_store ? player->store : player->dataset;
}

/* Its last byte decides, since the sweep may be cut differently. */
static bool is_in_head_start(const struct player *player, const struct fetch *fetch)
{
	uint64_t last_byte = fetch->offset_bytes + fetch->size_bytes - 1;

	for (uint32_t i = 0; fetch->in_store && i < player->head_start.count; i++) {
		const struct fetch *cached = &player->head_start.items[i];

		if (cached->container == fetch->container &&
		    last_byte - cached->offset_bytes < cached->size_bytes)
			return true;
	}
	return false;
}

static void start_fetch(struct player *player, const struct fetch *fetch, uint64_t file_space,
			double asked_at_s)
{
	uint64_t space = fetch->container == NONE
				 ? file_space
				 : (uint64_t)fetch->in_store << 32 | fetch->container;

	player->ready_at_s[fetch->serial % LIVE_FETCHES] =
		is_in_head_start(player, fetch)
			? asked_at_s
			: transfer(player, disk_of(player, fetch), asked_at_s, space,
				   fetch->offset_bytes, fetch->size_bytes);
}

/* Starts the guesses that the disk would have got to by now. */
static void catch_up(struct player *player, struct disk *disk)
{
	for (; disk->next_guess < disk->guesses->len; disk->next_guess++) {
		const struct guess *guess =
			&g_array_index(disk->guesses, struct guess, disk->next_guess);
		bool follows =
			guess->fetch.continues && guess->fetch.offset_bytes == disk->head_bytes;
		/* The next part of a window is sent while the one before is under way. */
		double due_s =
			follows ? disk->started_at_s : fmax(disk->free_at_s, disk->seeks_from_s);

		if (due_s > player->now_s)
			break;
		if (planner_claim(player->planner, guess->fetch.serial))
			start_fetch(player, &guess->fetch, 0, fmax(guess->planned_at_s, due_s));
	}
}

static void start_urgent(struct player *player, const struct fetch *fetch, uint64_t file_space)
{
	struct disk *disk = disk_of(player, fetch);

	start_fetch(player, fetch, file_space, player->now_s);
	disk->seeks_from_s = disk->free_at_s + device_patience_s(disk->device);
}

/* As in the daemon, what follows a miss goes first. */
static void queue_guesses(struct player *player, const struct plan *plan)
{
	for (uint32_t i = 0; i < plan->guesses.count; i++) {
		struct guess guess = { plan->guesses.items[i], player->now_s };
		struct disk *disk = disk_of(player, &guess.fetch);
		uint32_t last = disk->guesses->len;

		g_array_insert_val(disk->guesses,
				   plan->urgent.count ? MIN(disk->next_guess + i, last) : last,
				   guess);
	}
}

/* Pushes take no time of the reader's: they happen while it waits for the sweep. */
static void push_opening(struct player *player, struct access access)
{
	struct pushes pushes;
	struct route route;

	planner_push_opening(player->planner, access.file, player->stream_count,
			     &player->push_progress[access.file], &pushes);
	for (const struct push *push = pushes.items; push < pushes.items + pushes.count; push++) {
		uint32_t number = workload_seek(player->workload, push->file, push->offset_bytes);

		for (uint32_t done = 0; done < push->size_bytes; done += access.size_bytes) {
			access.offset_bytes = push->offset_bytes + done;
			access.size_bytes = player->workload->units[number].size_bytes;
			planner_route_push(player->planner, &access, &route);
			player->pushed[number++] =
				(struct pushed){ player->stream_count, route.pieces[0].serial };
		}
	}
}

/* Ends an access where pushed bytes begin or end. Returns the push that it then lies in, if any. */
static const struct pushed *cut_at_pushes(const struct player *player, struct access *access)
{
	const struct workload *workload = player->workload;
	uint64_t end_bytes = access->offset_bytes + access->size_bytes;

	for (uint32_t u = workload_seek(workload, access->file, access->offset_bytes);
	     u < workload->first_unit[access->file + 1] &&
	     workload->units[u].offset_bytes < end_bytes;
	     u++) {
		const struct unit *unit = &workload->units[u];
		bool is_inside = unit->offset_bytes <= access->offset_bytes;

		if (player->pushed[u].stream != player->stream_count)
			continue;
		end_bytes = is_inside ? MIN(unit_end(unit), end_bytes) : unit->offset_bytes;
		access->size_bytes = (uint32_t)(end_bytes - access->offset_bytes);
		return is_inside ? &player->pushed[u] : NULL;
	}
	return NULL;
}

static double play_planned(struct player *player, const struct access *access, uint64_t space)
{
	struct route route;
	struct plan plan;
	double ready_at_s = player->now_s;

	catch_up(player, player->dataset);
	catch_up(player, player->store);
	planner_route(player->planner, &player->stream, access, &route, &plan);
	for (uint32_t i = 0; i < plan.urgent.count; i++)
		start_urgent(player, &plan.urgent.items[i], space);
	queue_guesses(player, &plan);
	if (access->takes_pushes)
		push_opening(player, *access);

	for (const struct piece *piece = route.pieces; piece < route.pieces + route.piece_count;
	     piece++) {
		ready_at_s =
			fmax(ready_at_s,
			     piece->serial ? player->ready_at_s[piece->serial % LIVE_FETCHES]
					   : transfer(player, player->dataset, player->now_s, space,
						      piece->offset_bytes, piece->size_bytes));
	}

	if (planner_look_ahead(player->planner, &player->stream, &plan))
		queue_guesses(player, &plan);
	return ready_at_s;
}

/* Returns when the reader has the bytes. It may make the access shorter. */
static double play_access(struct player *player, struct access *access, uint64_t space)
{
	const struct pushed *pushed = access->takes_pushes ? cut_at_pushes(player, access) : NULL;

	if (pushed)
		return fmax(player->now_s, player->ready_at_s[pushed->serial % LIVE_FETCHES]);
	double ready_at_s = player->planner
				    ? play_planned(player, access, space)
				    : transfer(player, player->dataset, player->now_s, space,
					       access->offset_bytes, access->size_bytes);

	return ready_at_s + TRIP_S + access->size_bytes / COPY_BYTES_PER_S;
}

/* Only the pushes that a sweep hides are modelled. */
static bool takes_pushes(const struct player *player, const struct access *access)
{
	return player->planner && !setup_pushes_forecasts(&player->replay->setup) &&
	       access->file != NONE &&
	       planner_pushes_to(player->planner, access->file, access->file_bytes);
}

static void play_extent(struct player *player, const struct extent *extent)
{
	const struct replay *replay = player->replay;

	if (extent->file >= replay->file_count)
		return;
	struct access access = {
		.file = player->file_in_workload ? player->file_in_workload[extent->file]
						 : extent->file,
		.file_key = extent->file,
		.file_bytes = replay->file_bytes[extent->file],
		.offset_bytes = extent_begin(extent),
	};
	uint64_t end_bytes = MIN(extent_end(extent), access.file_bytes);
	uint64_t space = access.file != NONE ? access.file : UINT64_C(2) << 32 | extent->file;

	access.takes_pushes = takes_pushes(player, &access);
	for (; access.offset_bytes < end_bytes; access.offset_bytes += access.size_bytes) {
		access.size_bytes = (uint32_t)MIN(end_bytes - access.offset_bytes, REQUEST_BYTES);
		double ready_at_s = play_access(player, &access, space);

		player->result.stall_s += ready_at_s - player->now_s;
		player->now_s = ready_at_s;
	}
}

static void play_visit(struct player *player, const struct visit *visit, bool is_first)
{
	uint32_t count;
	const struct extent *extents =
		trace_extents(player->replay->trace, visit->requirement, &count);
	double before_s = player->result.stall_s;
	bool awaited_opening = player->stream.awaits_opening;

	player->now_s += visit->pause_us * 1e-6;
	for (uint32_t i = 0; i < count; i++) {
		play_extent(player, &extents[i]);
		player->now_s += visit->think_us * 1e-6 / count;
	}
	/* These two waits are part of loading, and interrupt nothing. */
	bool swept_opening = awaited_opening && !player->stream.awaits_opening;

	if (!is_first && !swept_opening)
		player->result.hitch_s += fmax(0, player->result.stall_s - before_s - HITCH_S);
}

static void start_cold(struct player *player)
{
	player->stream_count++;
	planner_stream_restart(&player->stream);
	if (player->planner)
		planner_forget_fetches(player->planner);
	for (struct disk *disk = player->disks; disk < player->disks + 2; disk++) {
		g_array_set_size(disk->guesses, 0);
		disk->next_guess = 0;
		disk->free_at_s = disk->seeks_from_s = player->now_s;
		disk->head_space = UINT64_MAX;
	}
	for (uint32_t i = 0; i < player->head_start.count; i++)
		player->result.bytes_read += player->head_start.items[i].size_bytes;
}

static struct replay_result play(const struct replay *replay, struct player *player)
{
	g_autoptr(GArray) visits = trace_visits_by_stream(replay->trace, replay->first_visit,
							  replay->trace->visits->len);
	g_autoptr(GArray) dataset_guesses = g_array_new(FALSE, FALSE, sizeof(struct guess));
	g_autoptr(GArray) store_guesses = g_array_new(FALSE, FALSE, sizeof(struct guess));

	player->replay = replay;
	player->disks[0] =
		(struct disk){ .device = &replay->setup.dataset, .guesses = dataset_guesses };
	player->disks[1] =
		(struct disk){ .device = &replay->setup.store, .guesses = store_guesses };
	player->dataset = &player->disks[0];
	player->store = &player->disks[!replay->one_device];
	for (uint32_t i = 0; i < visits->len && !stop_requested(replay->stop); i++) {
		const struct visit *visit = &g_array_index(visits, struct visit, i);
		bool is_first = !i || visit->stream != visit[-1].stream;

		if (is_first)
			start_cold(player);
		play_visit(player, visit, is_first);
	}
	return player->result;
}

static void find_head_start(struct planner *planner, struct fetches *head_start)
{
	struct plan plan;

	planner_guess_opening(planner, &plan);
	*head_start = plan.guesses;
	head_start->count = (uint32_t)(plan.guesses.count * HEAD_START_SHARE);
}

struct replay_result replay_run(const struct replay *replay, const struct workload *workload,
				const struct store_map *map, const uint32_t *file_in_workload,
				const bool *segment_lost)
{
	owned(planner) planner = planner_new(workload, map, &replay->setup);
	g_autofree struct player *player = g_new0(struct player, 1);
	g_autofree struct pushed *pushed = g_new0(struct pushed, workload->unit_count);
	g_autofree void *push_progress =
		g_malloc0_n(workload->file_count, sizeof(*player->push_progress));

	player->workload = workload;
	player->planner = planner;
	player->file_in_workload = file_in_workload;
	player->pushed = pushed;
	player->push_progress = push_progress;
	for (uint32_t segment = 0; segment_lost && segment < map->segment_count; segment++)
		if (segment_lost[segment])
			planner_lose_segment(planner, segment);
	find_head_start(planner, &player->head_start);
	return play(replay, player);
}

struct replay_result replay_bare(const struct replay *replay)
{
	g_autofree struct player *player = g_new0(struct player, 1);

	return play(replay, player);
}
