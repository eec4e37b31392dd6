#include "fs/history/scan.h"

#include <glib.h>
#include <xxhash.h>

/* The kernel's read-ahead reaches the daemon's threads out of order, by a few pieces of at least
 * this size, or smaller ones as it gets going in a file's first. So a run may have that much
 * missing at any moment, and late pieces fill it in. */
enum { READ_AHEAD_BYTES = 32 * 1024, PIECES_IN_FLIGHT = 6 };

uint64_t run_add(struct run *run, uint64_t offset_bytes, uint64_t size_bytes)
{
	uint64_t begin = run->begin_bytes, end = MAX(run->end_bytes, offset_bytes + size_bytes);
	uint64_t read_bytes = run->read_bytes + size_bytes;
	uint64_t piece_bytes = MAX(size_bytes, run->piece_bytes);
	uint64_t slack = piece_bytes >= READ_AHEAD_BYTES   ? PIECES_IN_FLIGHT * piece_bytes
			 : offset_bytes < READ_AHEAD_BYTES ? READ_AHEAD_BYTES
							   : 0;

	if (offset_bytes < begin || offset_bytes + size_bytes + slack < end ||
	    end - begin > read_bytes + slack) {
		begin = offset_bytes;
		end = offset_bytes + size_bytes;
		read_bytes = piece_bytes = size_bytes;
	}
	run->begin_bytes = begin;
	run->end_bytes = end;
	run->read_bytes = read_bytes;
	run->piece_bytes = piece_bytes;
	return end - begin;
}

struct folder folder_of(const char *path, size_t folder_length)
{
	const char *slash = memrchr(path, '/', folder_length);

	return (struct folder){ (uint32_t)XXH3_64bits(path, folder_length),
				(uint32_t)XXH3_64bits(path, slash ? (size_t)(slash - path) : 0) };
}

/* A walk of the tree does come back to a folder, from the ones below it. */
static bool comes_back(struct crawl *crawl, struct folder folder)
{
	struct folder from = crawl->folder;
	bool was_left = false;

	if (folder.hash == from.hash)
		return false;
	for (uint32_t i = 0; i < MIN(crawl->left_count, CRAWL_FOLDERS); i++)
		was_left |= crawl->left[i] == folder.hash;
	if (folder.parent_hash == from.parent_hash && from.hash != from.parent_hash)
		crawl->left[crawl->left_count++ % CRAWL_FOLDERS] = from.hash;
	crawl->folder = folder;
	return was_left;
}

enum crawl_verdict crawl_add(struct crawl *crawl, bool fits, struct folder folder,
			     uint64_t offset_bytes, uint64_t size_bytes)
{
	if (!fits || comes_back(crawl, folder)) {
		crawl->bytes = crawl->files = crawl->left_count = 0;
		return CRAWL_NONE;
	}
	crawl->bytes += size_bytes;
	crawl->files += !offset_bytes;
	return crawl->bytes > SCAN_CRAWL_BYTES || crawl->files > SCAN_CRAWL_FILES ? CRAWL_CERTAIN
										  : CRAWL_POSSIBLE;
}
