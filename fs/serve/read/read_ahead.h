/* How far the kernel may read ahead in the mount. */
#pragma once

/* The prefetcher reads ahead better. More than 32 KiB adds bytes that nobody asked for, and blurs
 * the requirements; less makes sequential and mapped reads slow. The kernel rounds down to pages,
 * and with none it asks for one page at a time. */
static inline unsigned kernel_read_ahead_bytes(unsigned page_bytes)
{
	return page_bytes > 16 * 1024 ? 2 * page_bytes : 32 * 1024;
}
