#include "fs/serve/io/listings.h"

#include <fcntl.h>
#include <sys/resource.h>

#include "fs/base/cleanup.h"
#include "fs/base/path.h"
#include "fs/dataset/source.h"
#include "fs/serve/io/dataset_io.h"

enum {
	MAX_NAMES_IN_A_FOLDER = 16384,
	MAX_NAMES = 131072, /* of about 350 bytes each */
	CHANGE_SLOTS = 8192,
	FOLDERS_AHEAD = 128,
	FREE_SLEEPS = 16,
	/* Attributes that take so many times as long as the names have not come with them. */
	ATTRIBUTES_PATIENCE = 8,
};

struct folder {
	struct listing *listing; /* the latest, or NULL */
	bool is_being_listed, is_too_large;
	int64_t listed_ns; /* when the last attempt ended */
	/* Lookups that have to go to the dataset before they have paid for a listing. */
	int64_t owed_count;
};

struct listings {
	struct dataset_io *io;
	struct device_queue *lookups;
	/* When the mount last changed anything with that hash of a path or of an inode. */
	_Atomic int64_t changed_ns[CHANGE_SLOTS];
	_Atomic int64_t dropped_ns;

	struct mutex lock; /* over the rest */
	pthread_cond_t listed;
	GHashTable *folders; /* by path */
	uint32_t name_count; /* and one for each folder */
};

/* Changes. */

static _Atomic int64_t *slot_of(struct listings *listings, const void *key, size_t size)
{
	return &listings->changed_ns[checksum_of(key, size) % CHANGE_SLOTS];
}

static void advance(_Atomic int64_t *time_ns)
{
	int64_t now_ns = monotonic_ns(), known_ns = *time_ns;

	while (known_ns < now_ns && !atomic_compare_exchange_weak(time_ns, &known_ns, now_ns))
		continue;
}

/* The inode stands for a file's other names, and the path for a file that has been renumbered. */
void listings_note_change(struct listings *listings, const char *path, ino_t inode)
{
	if (path)
		advance(slot_of(listings, path, strlen(path)));
	if (inode)
		advance(slot_of(listings, &inode, sizeof(inode)));
}

void listings_drop_all(struct listings *listings)
{
	advance(&listings->dropped_ns);
}

static bool is_unchanged(struct listings *listings, const char *path, ino_t inode, int64_t since_ns)
{
	return listings->dropped_ns < since_ns &&
	       *slot_of(listings, path, strlen(path)) < since_ns &&
	       *slot_of(listings, &inode, sizeof(inode)) < since_ns;
}

bool listings_trust_check(struct listings *listings, const char *path, ino_t inode,
			  int64_t asked_ns)
{
	return monotonic_ns() - asked_ns < listings->io->metadata_ttl_ns &&
	       is_unchanged(listings, path, inode, asked_ns);
}

bool listings_answer(const struct listings *listings)
{
	return listings->io->metadata_ttl_ns && dataset_traits(listings->io->dataset) & FS_REMOTE;
}

/* One listing. */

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

int64_t listing_left_ns(const struct listing *listing)
{
	struct listings *listings = listing->listings;
	const struct dataset_io *io = listings->io;

	if (!(listing->traits & FS_REMOTE) || dataset_is_away(io->dataset) ||
	    listing->folder.identity.epoch != dataset_epoch(io->dataset) ||
	    !is_unchanged(listings, listing->path, listing->folder.stat.st_ino, listing->asked_ns))
		return 0;
	return MAX(io->metadata_ttl_ns - (monotonic_ns() - listing->asked_ns), 0);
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
static const struct listed_file *file_of(const struct listing *listing, struct listed_name *name,
					 const char *path)
{
	const struct dataset *dataset = listing->listings->io->dataset;
	struct listed_file *known = name->file;

	if (known)
		return known;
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

int listing_find(struct listing *listing, const char *name, const struct listed_file **file)
{
	struct listed_name *listed = g_hash_table_lookup(listing->by_name, name);

	if (!listed)
		return may_exist_unlisted(listing, name) ? -EAGAIN : -ENOENT;
	if (is_dot_or_dots(name))
		return -EAGAIN;
	g_autofree char *path = g_build_filename(listing->path, name, NULL);

	*file = file_of(listing, listed, path);
	return *file && is_unchanged(listing->listings, path, (*file)->stat.st_ino,
				     listing->asked_ns)
		       ? 0
		       : -EAGAIN;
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
	const struct dataset *dataset = listing->listings->io->dataset;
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

/* `most_trips` bounds what it may cost, by the folder's size. Returns the trips that it lacks for
 * that, or 0, or a negative errno. */
static int64_t list(struct listings *listings, const char *path, int64_t most_trips,
		    struct listing **result)
{
	const struct dataset *dataset = listings->io->dataset;
	owned(listing) listing = g_new0(struct listing, 1);
	struct file_status status;

	listing->references = 1;
	listing->listings = listings;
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
	bool is_nfs_check = listings_answer(listings) && listing->traits & FS_CLOSE_TO_OPEN;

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

/* The table of folders. */

static void folder_free(void *data)
{
	struct folder *folder = data;

	g_clear_pointer(&folder->listing, listing_free);
	g_free(folder);
}

struct listings *listings_new(struct dataset_io *io, struct device_queue *lookups)
{
	struct listings *listings = g_new0(struct listings, 1);

	listings->io = io;
	listings->lookups = lookups;
	listings->folders = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, folder_free);
	return listings;
}

void listings_free(struct listings *listings)
{
	g_hash_table_unref(listings->folders);
	g_free(listings);
}

static void set_listing(struct listings *listings, struct folder *folder, struct listing *listing)
{
	listings->name_count -= folder->listing ? folder->listing->count : 0;
	g_clear_pointer(&folder->listing, listing_free);
	folder->listing = listing;
	listings->name_count += listing ? listing->count : 0;
}

/* Any quarter will do, since a listing that is missed costs a few trips. */
static void make_room(struct listings *listings)
{
	GHashTableIter each;
	void *value;

	for (g_hash_table_iter_init(&each, listings->folders);
	     listings->name_count > MAX_NAMES / 4 * 3 &&
	     g_hash_table_iter_next(&each, NULL, &value);) {
		if (((struct folder *)value)->is_being_listed)
			continue;
		set_listing(listings, value, NULL);
		listings->name_count--;
		g_hash_table_iter_remove(&each);
	}
}

/* Waits for a listing that is under way. */
static struct folder *find_folder(struct listings *listings, const char *path)
{
	struct folder *folder;

	while ((folder = g_hash_table_lookup(listings->folders, path)) && folder->is_being_listed)
		cond_wait(&listings->listed, &listings->lock);
	if (folder)
		return folder;
	if (++listings->name_count > MAX_NAMES)
		make_room(listings);
	folder = g_new0(struct folder, 1);
	g_hash_table_insert(listings->folders, g_strdup(path), folder);
	return folder;
}

/* Gives up the lock for a while. */
static void renew(struct listings *listings, struct folder *folder, const char *path,
		  int64_t most_trips)
{
	struct listing *listing = NULL;

	folder->is_being_listed = true;
	mutex_unlock(&listings->lock);
	int64_t result = list(listings, path, most_trips, &listing);

	mutex_lock(&listings->lock);
	set_listing(listings, folder, listing);
	if (listings->name_count > MAX_NAMES)
		make_room(listings);
	folder->is_being_listed = false;
	folder->is_too_large = result == -E2BIG;
	folder->listed_ns = result > 0 ? 0 : monotonic_ns();
	folder->owed_count = result < 0 ? LISTING_TRIPS : result;
	pthread_cond_broadcast(&listings->listed);
}

/* A lookup lists a small folder at once. A large one, or one that keeps changing, is listed when
 * its lookups have cost as much. */
static void renew_for_name(struct listings *listings, struct folder *folder, const char *path)
{
	const struct listing *last = folder->listing;

	if (last && monotonic_ns() - last->asked_ns < listings->io->metadata_ttl_ns) {
		folder->owed_count = LISTING_TRIPS + last->count / LISTED_NAMES_A_TRIP;
		set_listing(listings, folder, NULL);
	}
	if (!folder->owed_count)
		renew(listings, folder, path, 2 * LISTING_TRIPS);
	else if (!--folder->owed_count)
		renew(listings, folder, path, INT64_MAX);
}

static struct listing *share_if_answering(const struct folder *folder)
{
	if (!folder || !folder->listing || !listing_left_ns(folder->listing))
		return NULL;
	folder->listing->references++;
	return folder->listing;
}

static struct listing *find_listing(struct listings *listings, const char *path,
				    enum listing_need need)
{
	guard(&listings->lock);
	if (need == LISTING_AT_HAND)
		return share_if_answering(g_hash_table_lookup(listings->folders, path));
	struct folder *folder = find_folder(listings, path);
	struct listing *listing = share_if_answering(folder);

	if (listing || folder->is_too_large)
		return listing;
	if (need == LISTING_FOR_NAME)
		renew_for_name(listings, folder, path);
	else
		renew(listings, folder, path, INT64_MAX);
	return share_if_answering(folder);
}

/* Work in the background. */

/* The folders above it come first. Otherwise it would be looked up by itself, and a client may take
 * one lookup in a folder at a time. */
static ssize_t list_ahead(struct io_task *task)
{
	for (const char *slash = task->path; (slash = strchr(slash, '/')); slash++) {
		g_autofree char *above = g_strndup(task->path, (size_t)(slash - task->path));
		owned(listing) listing = find_listing(task->context, above, LISTING_FOR_NAME);
	}
	owned(listing) listing = find_listing(task->context, task->path, LISTING_FOR_ALL);

	return 0;
}

/* A client forgets the attributes that came with the names long before the listing expires. */
static ssize_t take_remaining_files(struct io_task *task)
{
	owned(listing) listing = listings_get(task->context, task->path, LISTING_AT_HAND);
	int64_t began_ns = monotonic_ns();
	const struct listed_file *file;

	for (uint32_t i = 0; listing && i < listing->count &&
			     monotonic_ns() - began_ns < ATTRIBUTES_PATIENCE * listing->took_ns;
	     i++)
		listing_find(listing, listing->names[i].name, &file);
	return 0;
}

/* `path` is NULL as a job begins. */
static void list_next_folders(struct listings *listings, const char *path)
{
	g_auto(GStrv) next = log_next_folders(listings->io->store->log, path, FOLDERS_AHEAD);

	for (char **folder = next; *folder; folder++)
		device_queue_add_task(listings->lookups,
				      (struct io_task){ list_ahead, listings, .path = *folder },
				      false);
}

void listings_get_ahead(struct listings *listings)
{
	if (listings_answer(listings))
		list_next_folders(listings, NULL);
}

struct listing *listings_get(struct listings *listings, const char *folder, enum listing_need need)
{
	struct listing *listing =
		listings_answer(listings) ? find_listing(listings, folder, need) : NULL;

	if (!listing || need == LISTING_AT_HAND || atomic_exchange(&listing->is_used, true))
		return listing;
	list_next_folders(listings, folder);
	if (listings->io->metadata_ttl_ns > ATTRIBUTES_LAST_NS &&
	    !(listing->traits & FS_CLOSE_TO_OPEN))
		device_queue_add_task(
			listings->lookups,
			(struct io_task){ take_remaining_files, listings, .path = listing->path },
			false);
	return listing;
}

/* NULL if the folder cannot be listed. It may give up the lock for a while. */
static const struct listing *find_hint(struct listings *listings, const char *path)
{
	struct folder *folder = find_folder(listings, path);
	int64_t lasts_ns = MAX(listings->io->metadata_ttl_ns, ATTRIBUTES_LAST_NS);

	if (!folder->is_too_large &&
	    (!folder->listed_ns || monotonic_ns() - folder->listed_ns >= lasts_ns))
		renew(listings, folder, path, INT64_MAX);
	return folder->listing;
}

bool listings_may_have(struct listings *listings, const char *folder, const char *name)
{
	guard(&listings->lock);
	const struct listing *listing = find_hint(listings, folder);

	return !listing || g_hash_table_contains(listing->by_name, name);
}

GStrv listings_around(struct listings *listings, const char *folder, const char *name,
		      uint32_t reach)
{
	GStrv around = g_new0(char *, 2 * reach + 1), next = around;
	guard(&listings->lock);
	const struct listing *listing = find_hint(listings, folder);
	const GPtrArray *names = listing ? listing->sorted : NULL;
	void **found = names && names->len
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
