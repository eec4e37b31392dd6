#include "fs/base/mapping.h"

#include <fcntl.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/base/thread.h"

/* It does nothing to a thread that does not wait for it. */
#define LEASE_SIGNAL SIGURG

/* An advice that Linux has from 5.14. */
enum { POPULATE_READ = 22 };

struct leased_file {
	int fd;
	uint8_t *start;
	size_t size_bytes;
};

struct mapping {
	uint8_t *start;
	size_t size_bytes;
	pthread_t thread;
	pid_t thread_id;
	sem_t has_started;

	struct mutex lock; /* over the rest */
	GArray *files;
	bool is_ending;
};

static void *map_anonymous(size_t size_bytes, int protection)
{
	return mmap(NULL, size_bytes, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

/* mremap(2) swaps the pages in one step, so other threads may go on reading. */
static int copy_in(int fd, uint8_t *start, size_t size_bytes)
{
	void *copy = map_anonymous(size_bytes, PROT_READ | PROT_WRITE);

	if (copy == MAP_FAILED)
		return -errno;
	ssize_t count = read_fully(fd, copy, size_bytes, 0);
	int error = count < 0 ? (int)count : (size_t)count < size_bytes ? -ENODATA : 0;

	if (!error && mremap(copy, size_bytes, size_bytes, MREMAP_MAYMOVE | MREMAP_FIXED, start) ==
			      MAP_FAILED)
		error = -errno;
	if (error)
		munmap(copy, size_bytes);
	return error;
}

/* A lease that is being broken reads as what it has to become. Without a copy, the writer would
 * change what was checked, so that is as fatal as a failed allocation. */
static void give_up_broken_leases(GArray *files)
{
	for (unsigned i = files->len; i--;) {
		const struct leased_file *file = &g_array_index(files, struct leased_file, i);

		if (fcntl(file->fd, F_GETLEASE) == F_RDLCK)
			continue;
		int error = copy_in(file->fd, file->start, file->size_bytes);

		if (error)
			g_error("cannot copy a mapped file: %s", g_strerror(-error));
		g_array_remove_index_fast(files, i);
	}
}

static void *watch_leases(void *context)
{
	struct mapping *mapping = context;
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, LEASE_SIGNAL);
	mapping->thread_id = gettid();
	sem_post(&mapping->has_started);
	for (;;) {
		sigwaitinfo(&signals, NULL);
		guard(&mapping->lock);

		if (mapping->is_ending)
			return NULL;
		give_up_broken_leases(mapping->files);
	}
}

/* A child between fork and exec shares the descriptor, and would keep the lease. */
static void release_file(void *item)
{
	struct leased_file *file = item;

	fcntl(file->fd, F_SETLEASE, F_UNLCK);
	clear_fd(&file->fd);
}

struct mapping *mapping_new(size_t size_bytes)
{
	void *start = map_anonymous(size_bytes, PROT_NONE);

	if (start == MAP_FAILED)
		return NULL;
	struct mapping *mapping = g_new(struct mapping, 1);

	*mapping = (struct mapping){
		.start = start,
		.size_bytes = size_bytes,
		.files = g_array_new(FALSE, FALSE, sizeof(struct leased_file)),
	};
	g_array_set_clear_func(mapping->files, release_file);
	sem_init(&mapping->has_started, 0, 0);
	mapping->thread = thread_start("huddle-leases", watch_leases, mapping);
	TEMP_FAILURE_RETRY(sem_wait(&mapping->has_started));
	return mapping;
}

/* The signal is sent under the lock, so that the thread is still there to get it. */
void mapping_free(struct mapping *mapping)
{
	mutex_lock(&mapping->lock);
	mapping->is_ending = true;
	pthread_kill(mapping->thread, LEASE_SIGNAL);
	mutex_unlock(&mapping->lock);
	pthread_join(mapping->thread, NULL);
	munmap(mapping->start, mapping->size_bytes);
	g_array_unref(mapping->files);
	sem_destroy(&mapping->has_started);
	g_free(mapping);
}

const uint8_t *mapping_start(const struct mapping *mapping)
{
	return mapping->start;
}

int mapping_add(struct mapping *mapping, size_t offset_bytes, int fd, size_t size_bytes,
		bool must_copy)
{
	auto_fd taken = fd;
	uint8_t *start = mapping->start + offset_bytes;
	struct stat status;
	guard(&mapping->lock);
	bool is_leased =
		!must_copy &&
		!fcntl(fd, F_SETOWN_EX, &(struct f_owner_ex){ F_OWNER_TID, mapping->thread_id }) &&
		!fcntl(fd, F_SETSIG, LEASE_SIGNAL) && !fcntl(fd, F_SETLEASE, F_RDLCK);

	if (fstat(fd, &status))
		return -errno;
	if ((uint64_t)status.st_size != size_bytes)
		return -ENODATA;
	if (!is_leased ||
	    mmap(start, size_bytes, PROT_READ, MAP_SHARED | MAP_FIXED, fd, 0) == MAP_FAILED)
		return copy_in(fd, start, size_bytes);
	struct leased_file file = { steal_fd(&taken), start, size_bytes };

	g_array_append_val(mapping->files, file);
	/* Read it in now, so that a disk's error is a result and not a signal. */
	madvise(start, size_bytes, MADV_WILLNEED);
	if (!madvise(start, size_bytes, POPULATE_READ) || errno == EINVAL)
		return 0;
	return errno == EFAULT ? -EIO : -errno;
}

void mapping_drop_pages(struct mapping *mapping)
{
	guard(&mapping->lock);

	for (unsigned i = 0; i < mapping->files->len; i++) {
		const struct leased_file *file =
			&g_array_index(mapping->files, struct leased_file, i);

		madvise(file->start, file->size_bytes, MADV_DONTNEED);
	}
}
