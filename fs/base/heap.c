#include "fs/base/heap.h"

#include <glib.h>
#include <malloc.h>
#include <stdint.h>
#include <sys/mman.h>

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
