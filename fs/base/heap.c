#include "fs/base/heap.h"

#include <dlfcn.h>
#include <errno.h>
#include <glib.h>
#include <malloc.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

/* The second is only address space, until it is used. */
enum { HUGE_PAGE_BYTES = 2 << 20, LOADING_BYTES = 384 << 20, LARGE_BLOCK_BYTES = 512 << 10 };

static char *loading_start;

/* A block that is freed at the top of the heap is where the next ones come from. */
void heap_begin_loading(void)
{
	mallopt(M_MMAP_MAX, 0);
	mallopt(M_TRIM_THRESHOLD, 2 * LOADING_BYTES);
	g_autofree char *block = g_try_malloc(LOADING_BYTES + HUGE_PAGE_BYTES);

	if (block)
		madvise(loading_start = block + -(uintptr_t)block % HUGE_PAGE_BYTES, LOADING_BYTES,
			MADV_HUGEPAGE);
}

void heap_end_loading(void)
{
	/* Or the kernel would in time fill the holes that trimming leaves. */
	if (loading_start)
		madvise(loading_start, LOADING_BYTES, MADV_NOHUGEPAGE);
	mallopt(M_MMAP_MAX, UINT16_MAX);
	mallopt(M_MMAP_THRESHOLD, LARGE_BLOCK_BYTES);
	mallopt(M_TRIM_THRESHOLD, 2 * LARGE_BLOCK_BYTES);
	malloc_trim(0);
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
	const char *words; /* NULL while a failed allocation is left to its caller */
	int status;
} exhausted;

void heap_exit_when_exhausted(const char *last_words, int status)
{
	exhausted.status = status;
	exhausted.words = last_words ?: "";
}

/* GLib has no hook for a failed allocation, and needs memory to report one: without any, it tries
 * again until the stack overflows. So the failure is caught where it happens, by standing in front
 * of the next allocator as the C library allows. A sanitizer has to stand there itself. */
#ifndef __has_feature
#define __has_feature(feature) 0
#endif
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__) && \
	!__has_feature(address_sanitizer) && !__has_feature(thread_sanitizer)

static void *next_function(void *_Atomic *found, const char *name)
{
	if (!*found)
		*found = dlsym(RTLD_NEXT, name);
	return *found;
}

static void exit_if(bool has_failed)
{
	if (!has_failed || !exhausted.words)
		return;
	TEMP_FAILURE_RETRY(write(STDERR_FILENO, exhausted.words, strlen(exhausted.words)));
	_exit(exhausted.status);
}

void *malloc(size_t size)
{
	static void *_Atomic next;
	void *block = ((__typeof__(&malloc))next_function(&next, "malloc"))(size);

	exit_if(!block && size);
	return block;
}

void *calloc(size_t nmemb, size_t size)
{
	static void *_Atomic next;
	void *block = ((__typeof__(&calloc))next_function(&next, "calloc"))(nmemb, size);

	exit_if(!block && nmemb && size);
	return block;
}

void *realloc(void *ptr, size_t size)
{
	static void *_Atomic next;
	void *block = ((__typeof__(&realloc))next_function(&next, "realloc"))(ptr, size);

	exit_if(!block && size);
	return block;
}

int posix_memalign(void **memptr, size_t alignment, size_t size)
{
	static void *_Atomic next;
	int error = ((__typeof__(&posix_memalign))next_function(&next, "posix_memalign"))(
		memptr, alignment, size);

	exit_if(error == ENOMEM);
	return error;
}

#endif
