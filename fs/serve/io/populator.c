#include "fs/serve/io/populator.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/syscall.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/descriptors.h"
#include "fs/base/io.h"
#include "fs/base/log.h"
#include "fs/base/thread.h"
#include "fs/dataset/beneath.h"

enum { CAPACITY = 2048, MAX_OPEN_FILES = 256 };

/* How long files stay open with nothing to populate, and a closing reader waits for the thread. */
#define PATIENCE_NS NS_PER_S

struct target {
	char *path;
	uint32_t reader_count;
	bool is_held; /* the thread has it open, or is opening it */
	int fd;	      /* in the thread's table */
};

struct range {
	struct target *target; /* NULL once its readers have gone */
	uint64_t offset_bytes, size_bytes;
	pid_t reader;
};

struct queue {
	uint32_t head, count;
	struct range ranges[CAPACITY]; /* a ring */
};

struct populator {
	const char *mountpoint;
	_Atomic pid_t thread_id;
	_Atomic pid_t reader; /* of the range under way */

	struct mutex lock; /* over the rest */
	pthread_cond_t wake, released;
	pthread_t thread;
	bool started, stopping;
	GHashTable *targets;	/* by path */
	GQueue held, dismissed; /* the targets that the thread holds, with readers and without */
	struct queue queues[POPULATE_PRIORITIES];
};

static struct range *queued_range(struct queue *queue, uint32_t index)
{
	return &queue->ranges[(queue->head + index) % CAPACITY];
}

/* NULL if all are empty. */
static struct queue *next_queue(struct populator *populator)
{
	for (struct queue *queue = populator->queues;
	     queue < populator->queues + POPULATE_PRIORITIES; queue++)
		if (queue->count)
			return queue;
	return NULL;
}

static int open_stepwise(const char *mountpoint, const char *path, int flags)
{
	auto_fd top = open(mountpoint, O_PATH | O_DIRECTORY | O_CLOEXEC);

	return top < 0 ? -errno : open_beneath_stepwise(top, path, flags);
}

/* The thread's descriptors go through no library if that can be helped, since a sanitizer would
 * take them for the process's. */
static int open_in_mount(const char *mountpoint, const char *path)
{
	g_autofree char *whole = g_build_filename(mountpoint, path, NULL);
	struct open_how how = { .flags = O_RDONLY | O_NONBLOCK | O_NOCTTY,
				.resolve = RESOLVE_NO_SYMLINKS };
	struct statx status;

	if (statx(AT_FDCWD, whole, AT_SYMLINK_NOFOLLOW | AT_STATX_DONT_SYNC, STATX_TYPE, &status) ||
	    !S_ISREG(status.stx_mode))
		return -1;
	int fd = (int)syscall(SYS_openat2, AT_FDCWD, whole, &how, sizeof(how));

	if (fd < 0 && (errno == ENOSYS || errno == EPERM))
		fd = open_stepwise(mountpoint, path, (int)how.flags);
	posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	return fd;
}

static void forget_if_unused(struct populator *populator, struct target *target)
{
	if (target->reader_count || target->is_held)
		return;
	g_hash_table_remove(populator->targets, target->path);
	g_free(target->path);
	g_free(target);
}

static void release(struct populator *populator, struct target *target)
{
	mutex_unlock(&populator->lock);
	if (target->fd >= 0)
		syscall(SYS_close, target->fd);
	mutex_lock(&populator->lock);
	g_queue_remove(&populator->held, target);
	g_queue_remove(&populator->dismissed, target);
	target->is_held = false;
	forget_if_unused(populator, target);
	pthread_cond_broadcast(&populator->released);
}

static void populate_next(struct populator *populator, struct queue *queue)
{
	struct range range = *queued_range(queue, 0);
	struct target *target = range.target;

	queue->head++;
	queue->count--;
	if (!target)
		return;
	bool is_new = !target->is_held;

	target->is_held = true;
	populator->reader = range.reader;
	if (is_new)
		g_queue_push_tail(&populator->held, target);
	mutex_unlock(&populator->lock);
	if (is_new)
		target->fd = open_in_mount(populator->mountpoint, target->path);
	/* It waits for the last page, since a reader's own requests would queue behind a burst of
	 * these. */
	if (target->fd >= 0) {
		advise_range(target->fd, range.offset_bytes, range.size_bytes);
		syscall(SYS_pread64, target->fd, &(char){ 0 }, 1,
			range.offset_bytes + range.size_bytes - 1);
	}
	mutex_lock(&populator->lock);
}

static void *run_populator(void *context)
{
	struct populator *populator = context;
	int64_t idle_at_ns = 0;
	int error = descriptors_leave_table(-1);
	guard(&populator->lock);

	populator->started = true;
	pthread_cond_signal(&populator->released);
	if (error) {
		log_line(LOG_WARNING,
			 "cannot populate, for want of close_range(2) and unshare(2): %s",
			 g_strerror(-error));
		return NULL;
	}
	populator->thread_id = gettid();
	while (!populator->stopping) {
		struct queue *queue = next_queue(populator);

		if (populator->dismissed.length) {
			release(populator, g_queue_peek_head(&populator->dismissed));
		} else if (queue && populator->held.length < MAX_OPEN_FILES) {
			populate_next(populator, queue);
			idle_at_ns = monotonic_ns() + PATIENCE_NS;
		} else if (!populator->held.length) {
			cond_wait(&populator->wake, &populator->lock);
		} else if (queue || monotonic_ns() >= idle_at_ns) {
			release(populator, g_queue_peek_head(&populator->held));
		} else {
			cond_wait_until(&populator->wake, &populator->lock, idle_at_ns);
		}
	}
	while (populator->dismissed.length)
		release(populator, g_queue_peek_head(&populator->dismissed));
	return NULL;
}

struct populator *populator_new(const char *mountpoint)
{
	struct populator *populator = g_new0(struct populator, 1);

	populator->mountpoint = mountpoint;
	populator->lock.rank = RANK_POPULATOR;
	populator->targets = g_hash_table_new(g_str_hash, g_str_equal);
	populator->thread = thread_start("huddle-populate", run_populator, populator);
	guard(&populator->lock);

	while (!populator->started)
		cond_wait(&populator->released, &populator->lock);
	return populator;
}

void populator_free(struct populator *populator)
{
	mutex_lock(&populator->lock);
	populator->stopping = true;
	pthread_cond_signal(&populator->wake);
	mutex_unlock(&populator->lock);
	pthread_join(populator->thread, NULL);
	g_hash_table_unref(populator->targets);
	g_free(populator);
}

void populator_admit(struct populator *populator, const char *path)
{
	guard(&populator->lock);
	struct target *target = g_hash_table_lookup(populator->targets, path);

	if (!target) {
		target = g_new0(struct target, 1);
		target->path = g_strdup(path);
		g_hash_table_insert(populator->targets, target->path, target);
	}
	target->reader_count++;
}

static bool lingers(const struct populator *populator, const char *path)
{
	const struct target *target = g_hash_table_lookup(populator->targets, path);

	return target && !target->reader_count;
}

void populator_dismiss(struct populator *populator, const char *path)
{
	int64_t deadline_ns = monotonic_ns() + PATIENCE_NS;
	guard(&populator->lock);
	struct target *target = g_hash_table_lookup(populator->targets, path);

	if (--target->reader_count)
		return;
	for (struct queue *queue = populator->queues;
	     queue < populator->queues + POPULATE_PRIORITIES; queue++)
		for (uint32_t i = 0; i < queue->count; i++)
			if (queued_range(queue, i)->target == target)
				queued_range(queue, i)->target = NULL;
	if (g_queue_remove(&populator->held, target)) {
		g_queue_push_tail(&populator->dismissed, target);
		pthread_cond_signal(&populator->wake);
	}
	forget_if_unused(populator, target);
	while (lingers(populator, path) && monotonic_ns() < deadline_ns)
		cond_wait_until(&populator->released, &populator->lock, deadline_ns);
}

void populator_add(struct populator *populator, struct validity *validity,
		   const struct manifest *manifest, const struct file_ranges *ranges,
		   enum populate_priority priority, pid_t reader)
{
	struct queue *queue = &populator->queues[priority];
	guard(&populator->lock);

	for (const struct file_range *range = ranges->items;
	     range < ranges->items + ranges->count && queue->count < CAPACITY; range++) {
		g_autofree char *path = validity_path(validity, manifest, range->file);
		struct target *target = path ? g_hash_table_lookup(populator->targets, path) : NULL;

		if (target && target->reader_count)
			*queued_range(queue, queue->count++) =
				(struct range){ target, range->offset_bytes, range->size_bytes,
						reader };
	}
	pthread_cond_signal(&populator->wake);
}

void populator_cancel(struct populator *populator, enum populate_priority priority)
{
	guard(&populator->lock);
	populator->queues[priority].count = 0;
}

bool populator_owns_thread(const struct populator *populator, pid_t thread)
{
	return thread && thread == populator->thread_id;
}

pid_t populator_works_for(const struct populator *populator, pid_t thread)
{
	return populator_owns_thread(populator, thread) ? populator->reader : thread;
}
