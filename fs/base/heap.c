#include "fs/base/heap.h"

#include <errno.h>
#include <glib.h>
#include <malloc.h>
#include <signal.h>
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

enum { HUGE_PAGE_BYTES = 2 << 20, LOADING_BYTES = 16 << 20, LARGE_BLOCK_BYTES = 512 << 10 };

static void set_large_block(int size_bytes)
{
	mallopt(M_MMAP_THRESHOLD, size_bytes);
	mallopt(M_TRIM_THRESHOLD, 2 * size_bytes);
}

void heap_begin_loading(void)
{
	set_large_block(LOADING_BYTES);
	g_autofree char *block = g_malloc(LOADING_BYTES - HUGE_PAGE_BYTES);

	madvise(block + -(uintptr_t)block % HUGE_PAGE_BYTES, LOADING_BYTES - 2 * HUGE_PAGE_BYTES,
		MADV_HUGEPAGE);
}

void heap_end_loading(void)
{
	set_large_block(LARGE_BLOCK_BYTES);
}

void *heap_reserve(size_t size_bytes)
{
	void *block =
		mmap(NULL, size_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (block == MAP_FAILED)
		g_error("cannot allocate %zu bytes", size_bytes);
	return block;
}

void heap_release(void *block, size_t size_bytes)
{
	munmap(block, size_bytes);
}

static struct {
	const char *words;
	int status;
	struct sigaction before[NSIG];
} exhausted;

static _Noreturn void exit_exhausted(void)
{
	const char *words = exhausted.words ?: "";

	TEMP_FAILURE_RETRY(write(STDERR_FILENO, words, strlen(words)));
	_exit(exhausted.status);
}

static void on_fatal_error(const char *domain, GLogLevelFlags level, const char *message,
			   void *context)
{
	if (strstr(message, "allocat"))
		exit_exhausted();
	g_log_default_handler(domain, level, message, context);
}

static void on_crash(int number)
{
	if (errno == ENOMEM)
		exit_exhausted();
	sigaction(number, &exhausted.before[number], NULL);
	raise(number);
}

/* GLib tells of a failed allocation through its log. Without the memory even for that, it aborts,
 * or tries again until the stack overflows. */
void heap_exit_when_exhausted(const char *last_words, int status)
{
	static char stack[64 * 1024];
	struct sigaction action = { .sa_handler = on_crash, .sa_flags = SA_ONSTACK };
	stack_t present;

	exhausted.words = last_words;
	exhausted.status = status;
	g_log_set_handler("GLib", G_LOG_LEVEL_ERROR | G_LOG_FLAG_FATAL | G_LOG_FLAG_RECURSION,
			  on_fatal_error, NULL);
	if (!sigaltstack(NULL, &present) && present.ss_flags & SS_DISABLE)
		sigaltstack(&(stack_t){ .ss_sp = stack, .ss_size = sizeof(stack) }, NULL);
	sigaction(SIGABRT, &action, &exhausted.before[SIGABRT]);
	sigaction(SIGSEGV, &action, &exhausted.before[SIGSEGV]);
}
