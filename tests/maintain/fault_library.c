/* Preloaded into the daemon: stands between it and the C library, as fault_plan.h describes. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "tests/maintain/fault_plan.h"

#define NEXT(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

/* Programs call some functions by either of two names. */
#define ALSO(name, other) \
	extern __typeof__(name) also_##other __asm__(#other) __THROW __attribute__((alias(#name)))

/* What a write that is not yet synced has overwritten. */
struct undo {
	struct undo *older;
	ino_t inode;
	int fd;
	off_t offset;
	size_t size;
	char bytes[];
};

static struct fault_plan *plan;
static int log_fd;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct undo *unsynced;

__attribute__((constructor)) static void map_plan(void)
{
	const char *path = getenv(FAULT_PLAN_VARIABLE);
	char log_path[PATH_MAX];

	if (!path)
		abort();
	int fd = open(path, O_RDWR);

	plan = mmap(NULL, sizeof(*plan), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	close(fd);
	snprintf(log_path, sizeof(log_path), "%s.log", path);
	log_fd = open(log_path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
}

struct link {
	char text[32];
};

static struct link link_to(int fd)
{
	struct link link;

	snprintf(link.text, sizeof(link.text), "/proc/self/fd/%d", fd);
	return link;
}

static bool is_watched(int fd, bool is_read)
{
	char path[PATH_MAX] = "";

	return plan && plan->fault && plan->on_reads == is_read &&
	       readlink(link_to(fd).text, path, sizeof(path) - 1) > 0 &&
	       !strncmp(path, plan->folder, strlen(plan->folder));
}

static ino_t inode_of(int fd)
{
	struct stat status = { 0 };

	fstat(fd, &status);
	return status.st_ino;
}

static void remember_old_bytes(int fd, size_t size, off_t offset)
{
	struct undo *undo = calloc(1, sizeof(*undo) + size);

	*undo = (struct undo){ NULL, inode_of(fd), open(link_to(fd).text, O_RDWR | O_CLOEXEC),
			       offset, size };
	NEXT(pread64)(undo->fd, undo->bytes, size, offset);
	pthread_mutex_lock(&lock);
	undo->older = unsynced;
	unsynced = undo;
	pthread_mutex_unlock(&lock);
}

static void note_sync(int fd)
{
	ino_t inode = inode_of(fd);

	pthread_mutex_lock(&lock);
	for (struct undo *undo = unsynced; undo; undo = undo->older)
		if (undo->inode == inode)
			undo->size = 0;
	pthread_mutex_unlock(&lock);
}

static void lose_unsynced_writes(unsigned seed)
{
	bool loses_all = seed % 2;

	pthread_mutex_lock(&lock);
	for (struct undo *undo = unsynced; undo; undo = undo->older)
		if (loses_all || rand_r(&seed) % 3 == 0)
			NEXT(pwrite64)(undo->fd, undo->bytes, undo->size, undo->offset);
}

/* True, with errno set, if the call is to fail. */
static bool step_fails(int fd, bool is_read)
{
	if (!is_watched(fd, is_read))
		return false;
	uint32_t step = ++plan->steps;

	while (plan->fault == FAULT_HOLD && step >= plan->step)
		usleep(100);
	enum fault fault = step < plan->step ? FAULT_NONE : plan->fault;

	if (fault == FAULT_POWER_CUT)
		lose_unsynced_writes(step);
	if (fault == FAULT_POWER_CUT || fault == FAULT_KILL)
		kill(getpid(), SIGKILL);
	if (fault != FAULT_FAIL && !(fault == FAULT_FAIL_ONCE && step == plan->step))
		return false;
	errno = plan->error;
	return true;
}

static bool freeing_fails(int fd)
{
	return step_fails(fd, false) && errno != ENOSPC;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's are reserved */
ssize_t read(int fd, void *bytes, size_t size)
{
	ssize_t count = NEXT(read)(fd, bytes, size);

	if (count < 0 && errno == ENODEV && plan->fault == FAULT_OVERTAKEN) {
		plan->steps++;
		errno = ECONNABORTED;
	}
	return count;
}

ssize_t pread64(int fd, void *bytes, size_t size, off64_t offset)
{
	return step_fails(fd, true) ? -1 : NEXT(pread64)(fd, bytes, size, offset);
}

ssize_t preadv64v2(int fd, const struct iovec *parts, int count, off64_t offset, int flags)
{
	return step_fails(fd, true) ? -1 : NEXT(preadv64v2)(fd, parts, count, offset, flags);
}

ssize_t pwrite64(int fd, const void *bytes, size_t size, off64_t offset)
{
	if (step_fails(fd, false))
		return -1;
	if (is_watched(fd, false) && plan->fault == FAULT_POWER_CUT)
		remember_old_bytes(fd, size, offset);
	return NEXT(pwrite64)(fd, bytes, size, offset);
}

int fsync(int fd)
{
	if (step_fails(fd, false))
		return -1;
	note_sync(fd); /* and no more, since the machine stays up */
	return 0;
}

int sync_file_range(int fd, off64_t offset, off64_t size, unsigned flags)
{
	return step_fails(fd, false) ? -1 : NEXT(sync_file_range)(fd, offset, size, flags);
}

int fallocate64(int fd, int mode, off64_t offset, off64_t size)
{
	return step_fails(fd, false) ? -1 : NEXT(fallocate64)(fd, mode, offset, size);
}

int ftruncate64(int fd, off64_t size)
{
	return freeing_fails(fd) ? -1 : NEXT(ftruncate64)(fd, size);
}

int unlinkat(int fd, const char *name, int flags)
{
	return freeing_fails(fd) ? -1 : NEXT(unlinkat)(fd, name, flags);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

#if __WORDSIZE == 64
ALSO(pread64, pread);
ALSO(preadv64v2, preadv2);
ALSO(pwrite64, pwrite);
ALSO(fallocate64, fallocate);
ALSO(ftruncate64, ftruncate);
#endif
ALSO(fsync, fdatasync);

/* log_line() gives syslog() nothing but "%s" and a line. */
static void log_to_file(va_list arguments)
{
	dprintf(log_fd, "%s\n", va_arg(arguments, const char *));
}

void syslog(int priority, const char *format, ...);
void __syslog_chk(int priority, int flag, const char *format, ...);

void syslog(int priority, const char *format, ...)
{
	va_list arguments;

	(void)priority;
	va_start(arguments, format);
	log_to_file(arguments);
	va_end(arguments);
}

void __syslog_chk(int priority, int flag, const char *format, ...)
{
	va_list arguments;

	(void)priority, (void)flag;
	va_start(arguments, format);
	log_to_file(arguments);
	va_end(arguments);
}
