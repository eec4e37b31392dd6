#include "fs/serve/io/listings.h"

#include "fs/dataset/source.h"
#include "fs/serve/io/dataset_io.h"

enum {
	MAX_NAMES = 131072, /* of about 350 bytes each */
	CHANGE_SLOTS = 8192,
	FOLDERS_AHEAD = 128,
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

int listing_find(struct listing *listing, const char *name, const struct listed_file **file)
{
	int error = listing_take_file(listing, name, file);

	if (error)
		return error;
	g_autofree char *path = g_build_filename(listing->path, name, NULL);

	return is_unchanged(listing->listings, path, (*file)->stat.st_ino, listing->asked_ns)
		       ? 0
		       : -EAGAIN;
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
	int64_t result = listing_read(listings->io->dataset, path, listings_answer(listings),
				      most_trips, &listing);

	if (listing)
		listing->listings = listings;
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

	return !listing || listing_may_have(listing, name);
}

GStrv listings_around(struct listings *listings, const char *folder, const char *name,
		      uint32_t reach)
{
	guard(&listings->lock);
	const struct listing *listing = find_hint(listings, folder);

	return listing ? listing_around(listing, name, reach) : g_new0(char *, 1);
}
