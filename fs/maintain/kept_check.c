#include "fs/maintain/kept_check.h"

#include "fs/base/io.h"
#include "fs/maintain/rewrite/survey.h"

enum { STEP_BYTES = 1 << 20 };

static int compare(struct kept *kept, struct origin *origin, struct job *job,
		   struct byte_range range)
{
	size_t most_bytes = MIN(range_bytes(range), STEP_BYTES);
	g_autofree uint8_t *ours = g_malloc(most_bytes), *theirs = g_malloc(most_bytes);
	int result = 0;

	for (struct byte_range part;
	     !result && !range_is_empty(part = kept_logged(kept, origin->version, range));) {
		part.end_bytes = MIN(part.end_bytes, part.begin_bytes + most_bytes);
		size_t count = kept_read(kept, origin->version, part, ours, NULL);
		int fd = origin_fd(origin);
		ssize_t found = fd < 0 ? fd : read_fully(fd, theirs, count, part.begin_bytes);

		if (found < 0)
			return (int)found;
		range.begin_bytes = count ? part.begin_bytes + count : part.end_bytes;
		result = (size_t)found != count || memcmp(ours, theirs, count)
				 ? 1
				 : job_step(job, count, NULL);
	}
	return result;
}

int check_kept(struct engine *engine, struct job *job, const char *path, struct byte_range range)
{
	owned(origin) origin = keeper_find_origin(engine->server.keeper, path, 0);
	int result = origin && origin->version ? compare(engine->kept, origin, job, range) : 0;
	struct file_status after;

	if (result <= 0)
		return error_is_final(result) ? 0 : result;
	bool is_unseen = !origin_stat(origin, &after) &&
			 kept_is_current(engine->kept, origin->version, &after);

	kept_doubt(engine->kept, path);
	changes_doubt(engine->changes, path, false);
	engine->store->false_stamps += is_unseen;
	return is_unseen;
}
