#include "fs/serve/io/listing.h"

#include <fcntl.h>
#include <sys/resource.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/dataset/source.h"

enum { MAX_NAMES_IN_A_FOLDER = 16384, FREE_SLEEPS = 16 };

void listing_free(struct listing *listing)
{
	if (--listing->references)
		return;
	for (uint32_t i = 0; i < listing->count; i++) {
		g_free(listing->names[i].name);
		g_free(listing->names[i].file);
	}
	g_free(listing->names);
	g_clear_pointer(&listing->by_name, g_hash_table_unref);
	g_clear_pointer(&listing->sorted, g_ptr_array_unref);
	g_free(listing->path);
	g_free(listing);
}

/* Takes over `fd`, which has O_PATH or is an error. NULL for the root of an inner mount, which may
 * have stalled. */
static struct listed_file *take_file(const struct dataset *dataset, int fd,
				     int (*take_status)(const struct dataset *, int,
							struct file_status *))
{
	auto_fd path_fd = fd;
	struct file_status status;

	if (path_fd < 0 || dataset_peek(dataset, path_fd, &status) || status.is_mount_root ||
	    status.is_automount_point || take_status(dataset, path_fd, &status) ||
	    (status.filesystem.traits & FS_CLOSE_TO_OPEN && !status.stat.st_nlink))
		return NULL;
	return g_memdup2(
		&(struct listed_file){ status.stat, identity_of(dataset, path_fd, &status) },
		sizeof(struct listed_file));
}

/* As a rule the client still has it from the listing. NFS may have left it out of that. */
static const struct listed_file *file_of(const struct listing *listing, struct listed_name *name)
{
	const struct dataset *dataset = listing->dataset;
	struct listed_file *known = name->file;

	if (known)
		return known;
	g_autofree char *path = g_build_filename(listing->path, name->name, NULL);
	struct listed_file *file = take_file(
		dataset, dataset_open_file(dataset, path, O_PATH),
		listing->traits & FS_CLOSE_TO_OPEN ? dataset_fstat_afresh : dataset_fstat);

	if (!atomic_compare_exchange_strong(&name->file, &known, file))
		g_free(file);
	return name->file;
}

static bool is_dot_or_dots(const char *name)
{
	return g_str_equal(name, ".") || g_str_equal(name, "..");
}

static int naturally(const void *left, const void *right)
{
	return strverscmp(*(char *const *)left, *(char *const *)right);
}

/* The table has each name, and with no value the lower case of each. */
static void index_names(struct listing *listing)
{
	listing->sorted = g_ptr_array_sized_new(listing->count);
	listing->by_name = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
	for (uint32_t i = 0; i < listing->count; i++) {
		const char *name = listing->names[i].name;
		g_autofree char *lower = g_ascii_strdown(name, -1);

		if (!g_str_equal(lower, name) && !g_hash_table_contains(listing->by_name, lower))
			g_hash_table_insert(listing->by_name, g_steal_pointer(&lower), NULL);
		g_hash_table_insert(listing->by_name, g_strdup(name), &listing->names[i]);
		if (!is_dot_or_dots(name))
			g_ptr_array_add(listing->sorted, listing->names[i].name);
	}
	g_ptr_array_sort(listing->sorted, naturally);
}

/* A server may ignore case, or how an accent is written, and some have folders such as .snapshot
 * that they do not list. */
static bool may_exist_unlisted(const struct listing *listing, const char *name)
{
	g_autofree char *lower = g_ascii_strdown(name, -1);

	return *name == '.' || !g_str_is_ascii(name) || strlen(name) > NAME_MAX ||
	       g_hash_table_contains(listing->by_name, lower);
}

int listing_take_file(struct listing *listing, const char *name, const struct listed_file **file)
{
	struct listed_name *listed = g_hash_table_lookup(listing->by_name, name);

	if (!listed)
		return may_exist_unlisted(listing, name) ? -EAGAIN : -ENOENT;
	*file = is_dot_or_dots(name) ? NULL : file_of(listing, listed);
	return *file ? 0 : -EAGAIN;
}

static long count_sleeps(void)
{
	struct rusage usage = { 0 };

	getrusage(RUSAGE_THREAD, &usage);
	return usage.ru_nvcsw;
}

/* NFS goes on sending attributes with the names only while it sees them used, so there they are
 * taken on the way. That stops if the thread keeps sleeping: each is then a round trip. */
static int read_names(struct listing *listing, DIR *entries, bool takes_files)
{
	const struct dataset *dataset = listing->dataset;
	GArray *names = g_array_new(FALSE, FALSE, sizeof(struct listed_name));
	long allowed_sleeps = count_sleeps() + FREE_SLEEPS;

	for (struct dirent *entry;
	     names->len <= MAX_NAMES_IN_A_FOLDER && (errno = 0, entry = readdir(entries));) {
		struct listed_name name = {
			g_strdup(entry->d_name),
			dataset_inode_number(dataset, listing->folder.stat.st_dev, entry->d_ino),
			(mode_t)DTTOIF(entry->d_type),
			entry->d_off,
			NULL,
		};

		takes_files = takes_files && count_sleeps() <= allowed_sleeps + names->len / 2;
		if (takes_files && !is_dot_or_dots(name.name))
			name.file = take_file(
				dataset,
				openat(dirfd(entries), name.name, O_PATH | O_NOFOLLOW | O_CLOEXEC),
				dataset_fstat);
		g_array_append_val(names, name);
	}
	int error = names->len > MAX_NAMES_IN_A_FOLDER ? -E2BIG : -errno;

	listing->count = names->len;
	listing->names = (struct listed_name *)g_array_free(names, FALSE);
	return error;
}

int64_t listing_read(const struct dataset *dataset, const char *path, bool is_check,
		     int64_t most_trips, struct listing **result)
{
	owned(listing) listing = g_new0(struct listing, 1);
	struct file_status status;

	listing->references = 1;
	listing->dataset = dataset;
	listing->path = g_strdup(path);
	listing->asked_ns = monotonic_ns();
	g_autoptr(DIR) entries = source_list_folder(dataset, path);
	/* Asking for "." also proves that the folder may be searched. */
	int error = entries ? dataset_stat_at(dataset, dirfd(entries), ".", &status) : -errno;

	if (!entries || error)
		return error ?: -EIO;
	if (source_listing_trips(&status) > most_trips)
		return source_listing_trips(&status) - most_trips;
	listing->traits = status.filesystem.traits;
	listing->folder =
		(struct listed_file){ status.stat, identity_of(dataset, dirfd(entries), &status) };
	bool is_nfs_check = is_check && listing->traits & FS_CLOSE_TO_OPEN;

	/* While a folder is unchanged, NFS would list it from its cache, and check no file. */
	if (is_nfs_check)
		posix_fadvise(dirfd(entries), 0, 0, POSIX_FADV_DONTNEED);
	if ((error = read_names(listing, entries,
				is_nfs_check && !(listing->traits & FS_PLAIN_LISTINGS))))
		return error;
	listing->took_ns = monotonic_ns() - listing->asked_ns;
	index_names(listing);
	*result = g_steal_pointer(&listing);
	return 0;
}

bool listing_may_have(const struct listing *listing, const char *name)
{
	return g_hash_table_contains(listing->by_name, name);
}

GStrv listing_around(const struct listing *listing, const char *name, uint32_t reach)
{
	GStrv around = g_new0(char *, 2 * reach + 1), next = around;
	const GPtrArray *names = listing->sorted;
	void **found = names->len
			       ? bsearch(&name, names->pdata, names->len, sizeof(char *), naturally)
			       : NULL;

	for (uint32_t distance = 1; found && distance <= reach; distance++) {
		if (found - names->pdata + distance < names->len)
			*next++ = g_strdup(found[distance]);
		if (found - names->pdata >= distance)
			*next++ = g_strdup(*(found - distance));
	}
	return around;
}
