#include "fs/history/recorder.h"

#include "fs/base/clock.h"
#include "fs/base/path.h"
#include "fs/base/thread.h"
#include "fs/history/backlog.h"

#define SAVE_EVERY_NS (2 * NS_PER_S)
/* Odd, and far from the ids of the streams that follow. */
#define STRETCH_STRIDE 0x9e3779b9U
enum { LISTED_FOLDERS = 4096, LISTING_LASTS_S = 600 };

struct recorder {
	struct streams *streams;
	struct backlog *backlog;
	_Atomic bool paused;
	_Atomic uint64_t scan_bytes;
	_Atomic int64_t last_read_ns;
	_Atomic uint64_t listed[LISTED_FOLDERS]; /* a folder's hash << 32 | monotonic seconds */

	struct ticker writer;
};

void recorded_file_init(struct recorded_file *file, const char *path)
{
	*file = (struct recorded_file){ 0 };
	if (!path)
		return;
	file->path = g_ref_string_new(path);
	file->folder = folder_of(path, path_folder_length(path));
}

void recorded_file_clear(struct recorded_file *file)
{
	g_clear_pointer(&file->path, cut_path_release);
}

static void hold(struct stream *stream, struct cut *cut)
{
	if (!cut)
		return;
	cut->stream = stream->stretch;
	cut->time_s = realtime_ns() / NS_PER_S;
	g_queue_push_tail(&stream->held, cut);
}

static void send_held(struct recorder *recorder, struct stream *stream)
{
	while (stream->held.length)
		backlog_add_cut(recorder->backlog, g_queue_pop_head(&stream->held));
}

static void end_requirement(void *recorder, struct stream *stream)
{
	hold(stream, cutter_finish(&stream->cutter));
	send_held(recorder, stream);
}

static void end_if_idle(void *recorder, struct stream *stream)
{
	if (!stream->reads_under_way && monotonic_ns() - stream->active_ns > NS_PER_S)
		end_requirement(recorder, stream);
}

void recorder_listed(struct recorder *recorder, const char *folder)
{
	uint32_t hash = folder_of(folder, strlen(folder)).hash;

	recorder->listed[hash % LISTED_FOLDERS] =
		(uint64_t)hash << 32 | (uint32_t)(monotonic_ns() / NS_PER_S);
}

static void record(struct recorder *recorder, struct stream *stream, struct recorded_file *file,
		   uint64_t offset_bytes, uint64_t size_bytes, bool is_scan, int64_t now_ns)
{
	uint64_t listed = recorder->listed[file->folder.hash % LISTED_FOLDERS];
	bool fits_crawl = !file->run.begin_bytes && listed >> 32 == file->folder.hash &&
			  now_ns / NS_PER_S - (uint32_t)listed < LISTING_LASTS_S;
	enum crawl_verdict verdict =
		crawl_add(&stream->crawl, fits_crawl, file->folder, offset_bytes, size_bytes);

	if (verdict == CRAWL_CERTAIN || is_scan)
		recorder->scan_bytes += size_bytes;
	if (verdict == CRAWL_CERTAIN) {
		cut_free(cutter_finish(&stream->cutter));
		g_queue_clear_full(&stream->held, (GDestroyNotify)cut_free);
	} else if (is_scan) {
		cutter_retract(&stream->cutter, file->path, file->run.begin_bytes,
			       file->run.end_bytes);
	} else {
		hold(stream, cutter_add(&stream->cutter, file->path, offset_bytes, size_bytes,
					stream->idle_ns));
	}
	if (verdict == CRAWL_NONE)
		send_held(recorder, stream);
}

struct stream *recorder_begin_read(struct recorder *recorder, pid_t thread)
{
	return streams_lock(recorder->streams, thread, monotonic_ns());
}

bool recorder_add_read(struct recorder *recorder, struct stream *stream, struct recorded_file *file,
		       uint64_t offset_bytes, uint64_t size_bytes, bool has_holes)
{
	int64_t now_ns = monotonic_ns();
	bool is_scan = run_add(&file->run, offset_bytes, size_bytes) > SCAN_RUN_BYTES;

	/* All readers share this line of memory, so it is written seldom. */
	if (now_ns - recorder->last_read_ns > NS_PER_MS)
		recorder->last_read_ns = now_ns;
	stream->idle_ns = stream->reads_under_way ? 0 : MAX(now_ns - stream->active_ns, 0);
	if (has_holes) {
		/* A requirement with holes would teach that its missing units are not needed. */
		cut_free(cutter_finish(&stream->cutter));
		send_held(recorder, stream);
		stream->stretch += STRETCH_STRIDE;
	} else if (file->path && size_bytes && !recorder->paused) {
		record(recorder, stream, file, offset_bytes, size_bytes, is_scan, now_ns);
	}
	stream->active_ns = now_ns;
	stream->reads_under_way++;
	return is_scan;
}

void recorder_expect_reader(struct recorder *recorder)
{
	recorder->last_read_ns = monotonic_ns();
	streams_expect_reader(recorder->streams);
}

void recorder_end_read(struct stream *stream)
{
	stream->active_ns = monotonic_ns();
	stream->reads_under_way--;
}

struct renaming {
	struct recorder *recorder;
	const char *from, *to;
};

static void end_if_renamed(void *context, struct stream *stream)
{
	const struct renaming *renaming = context;
	bool affected = stream->held.length;

	for (uint32_t i = 0; !affected && i < stream->cutter.read_count; i++)
		affected = path_is_under(stream->cutter.reads[i].path, renaming->from) ||
			   path_is_under(stream->cutter.reads[i].path, renaming->to);
	if (affected)
		end_requirement(renaming->recorder, stream);
}

/* Reads under the old name have to reach the catalog before the rename does. */
void recorder_renamed(struct recorder *recorder, const char *from, const char *to, bool exchanged)
{
	streams_each(recorder->streams, end_if_renamed, &(struct renaming){ recorder, from, to });
	backlog_add_rename(recorder->backlog, from, to, exchanged);
}

int recorder_flush(struct recorder *recorder, struct failure *why)
{
	streams_each(recorder->streams, end_requirement, recorder);
	return backlog_save(recorder->backlog, why);
}

static void write_batch(void *context)
{
	struct recorder *recorder = context;

	streams_each(recorder->streams, end_if_idle, recorder);
	backlog_save(recorder->backlog, NULL);
}

struct recorder *recorder_new(struct history_sink sink)
{
	struct recorder *recorder = g_new0(struct recorder, 1);

	recorder->streams = streams_new(end_requirement, recorder);
	recorder->backlog = backlog_new(sink);
	recorder->writer = (struct ticker){ SAVE_EVERY_NS, write_batch, .context = recorder };
	if (ticker_start(&recorder->writer, "huddle-record"))
		g_error("cannot start the recorder's thread");
	return recorder;
}

void recorder_free(struct recorder *recorder)
{
	ticker_stop(&recorder->writer);
	recorder_flush(recorder, NULL);
	backlog_free(recorder->backlog);
	streams_free(recorder->streams);
	g_free(recorder);
}

void recorder_set_paused(struct recorder *recorder, bool paused)
{
	recorder->paused = paused;
}

struct recorder_status recorder_status(const struct recorder *recorder)
{
	return (struct recorder_status){ recorder->paused, backlog_dropped(recorder->backlog),
					 recorder->scan_bytes, recorder->last_read_ns };
}
