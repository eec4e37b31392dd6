#include "fs/fuse/watcher.h"

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/retries.h"

#define ROUND_NS ((int64_t)(FRESHNESS_S * NS_PER_S / 2))

struct watcher {
	const struct mount *mount;
	pthread_t thread;
	pthread_mutex_t lock;
	pthread_cond_t stopped;
	bool stopping;
};

static int empty_cache(const struct mount *mount, const struct handle *handle)
{
	return fuse_lowlevel_notify_inval_inode(mount->session, handle->node->id, 0, 0);
}

static void refresh(const struct mount *mount, struct handle *handle)
{
	int64_t asked_ns = realtime_ns();
	struct version version = { 0 }; /* a file that cannot be checked is not trusted */
	struct stat status;

	if (!dataset_fstat(mount->dataset, handle->fd, &status))
		version = version_of(handle->fd, &status, asked_ns);
	if (!handle_is_current(mount, handle, &version) && !empty_cache(mount, handle))
		handle_set_version(mount, handle, &version);
}

/* Dirty pages are written before they are dropped. */
static void write_back(const struct mount *mount, struct handle *handle)
{
	if ((fcntl(handle->fd, F_GETFL) & O_ACCMODE) == O_RDWR)
		empty_cache(mount, handle);
}

static void visit_readers(const struct mount *mount,
			  void (*visit)(const struct mount *mount, struct handle *handle))
{
	g_autoptr(GPtrArray) readers = handles_borrow_readers(mount);

	for (unsigned i = 0; i < readers->len; i++) {
		visit(mount, readers->pdata[i]);
		handle_return(mount, readers->pdata[i]);
	}
}

static bool wait_for_round(struct watcher *watcher, int64_t deadline_ns)
{
	guard(&watcher->lock);
	if (!watcher->stopping)
		cond_wait_until(&watcher->stopped, &watcher->lock, deadline_ns);
	return !watcher->stopping;
}

static void *watch(void *context)
{
	struct watcher *watcher = context;
	int64_t began_ns = monotonic_ns();

	while (wait_for_round(watcher, began_ns + ROUND_NS)) {
		began_ns = monotonic_ns();
		visit_readers(watcher->mount, refresh);
		retries_expire(watcher->mount->retries);
	}
	visit_readers(watcher->mount, write_back);
	return NULL;
}

int watcher_start(const struct mount *mount, struct watcher **watcher, struct failure *why)
{
	g_autofree struct watcher *started = g_new(struct watcher, 1);

	*started = (struct watcher){ .mount = mount,
				     .lock = PTHREAD_MUTEX_INITIALIZER,
				     .stopped = PTHREAD_COND_INITIALIZER };
	int error = -pthread_create(&started->thread, NULL, watch, started);

	if (error)
		return fail_errno(why, error, "cannot start a thread");
	*watcher = g_steal_pointer(&started);
	return 0;
}

void watcher_stop(struct watcher *watcher)
{
	if (!watcher)
		return;
	pthread_mutex_lock(&watcher->lock);
	watcher->stopping = true;
	pthread_cond_signal(&watcher->stopped);
	pthread_mutex_unlock(&watcher->lock);
	pthread_join(watcher->thread, NULL);
	g_free(watcher);
}
