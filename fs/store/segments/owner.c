#include "fs/store/segments/owner.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/dataset/mount_table.h"
#include "fs/dataset/source.h"
#include "fs/store/segments/format.h"

/* A new string, which is empty if the folder has no owner on record. */
static char *read_owner(int folder_fd)
{
	auto_fd fd = openat(folder_fd, OWNER_NAME, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	char *path = g_malloc0(PATH_MAX + 1);

	if (fd >= 0)
		read_fully(fd, path, PATH_MAX, 0);
	return path;
}

/* The sync comes before any segment, so that a crash leaves none without an owner. */
static void write_owner(int folder_fd, const char *state)
{
	auto_fd fd =
		openat(folder_fd, OWNER_NAME,
		       O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0600);

	if (fd >= 0 && !write_fully(fd, state, strlen(state), 0))
		fdatasync(fd);
}

enum contents { NO_SEGMENTS, UNKNOWN_SEGMENTS, KNOWN_SEGMENTS };

static enum contents examine(const struct store_owner *owner, const char *folder)
{
	g_autoptr(DIR) listing = opendir(folder);
	enum contents contents = NO_SEGMENTS;
	uint64_t id;

	for (struct dirent *entry; listing && (entry = readdir(listing));) {
		if ((entry->d_type != DT_REG && entry->d_type != DT_UNKNOWN) ||
		    (!segment_parse_name(SEGMENT_NAME_PREFIX, entry->d_name, &id) &&
		     !segment_parse_name(LOG_NAME_PREFIX, entry->d_name, &id)))
			continue;
		if (owner->known_ids && g_hash_table_contains(owner->known_ids, &id))
			return KNOWN_SEGMENTS;
		contents = UNKNOWN_SEGMENTS;
	}
	return contents;
}

/* The recorded owner's real path, or NULL if it can no longer be a mount's state: it has gone, or
 * is on a read-only filesystem, as in an image or a snapshot. */
static char *find_owner(const char *recorded)
{
	if (!*recorded || (access(recorded, W_OK) && errno == EROFS))
		return NULL;
	return realpath(recorded, NULL);
}

/* A catalog that knows the segments is the owner's, which has moved, unless the owner is still
 * in use: then it is a copy. A folder inside the state goes wherever that does. */
int owner_claim(const struct store_owner *owner, const char *folder, int folder_fd,
		struct failure *why)
{
	g_autofree char *recorded = read_owner(folder_fd);
	g_autofree char *present = find_owner(recorded);

	if (g_str_equal(recorded, owner->state) || !g_strcmp0(present, owner->state))
		return 0;
	enum contents contents = examine(owner, folder);
	bool is_ours = contents == NO_SEGMENTS || (contents == KNOWN_SEGMENTS && !present) ||
		       (mount_point_covers(owner->state, folder) &&
			(contents == KNOWN_SEGMENTS || !present));

	if (!is_ours)
		return fail(why, -EBUSY,
			    "the store folder %s belongs to %s%s; choose another, or empty it",
			    folder, *recorded ? "the state " : "another state", recorded);
	write_owner(folder_fd, owner->state);
	return 0;
}
