#include "fs/serve/io/neighbours.h"

#include "fs/base/path.h"
#include "fs/dataset/source.h"

enum { MAX_NAMES_IN_A_FOLDER = 16384, MAX_NAMES = 262144 };

struct listing {
	int64_t listed_ns; /* 0 while it is being listed */
	bool is_too_large;
	GPtrArray *names;
};

struct listings {
	const struct dataset *dataset;
	struct mutex lock;
	pthread_cond_t listed;
	GHashTable *by_folder;
	uint32_t name_count;
};

static void listing_free(void *listing)
{
	g_clear_pointer(&((struct listing *)listing)->names, g_ptr_array_unref);
	g_free(listing);
}

struct listings *listings_new(const struct dataset *dataset)
{
	struct listings *listings = g_new(struct listings, 1);

	*listings = (struct listings){ dataset,
				       .by_folder = g_hash_table_new_full(g_str_hash, g_str_equal,
									  g_free, listing_free) };
	return listings;
}

void listings_free(struct listings *listings)
{
	g_hash_table_unref(listings->by_folder);
	g_free(listings);
}

static int naturally(const void *left, const void *right)
{
	return strverscmp(*(char *const *)left, *(char *const *)right);
}

static struct listing list(const struct dataset *dataset, const char *folder)
{
	struct listing listing = { .names = g_ptr_array_new_with_free_func(g_free) };
	g_autoptr(DIR) entries = source_list_folder(dataset, folder);

	for (struct dirent *entry;
	     entries && !listing.is_too_large && (entry = readdir(entries));) {
		if (path_is_inside(entry->d_name, strlen(entry->d_name)))
			g_ptr_array_add(listing.names, g_strdup(entry->d_name));
		listing.is_too_large = listing.names->len > MAX_NAMES_IN_A_FOLDER;
	}
	if (listing.is_too_large)
		g_ptr_array_set_size(listing.names, 0);
	g_ptr_array_sort(listing.names, naturally);
	listing.listed_ns = monotonic_ns();
	return listing;
}

static gboolean is_listed(void *folder G_GNUC_UNUSED, void *listing, void *unused G_GNUC_UNUSED)
{
	return ((struct listing *)listing)->listed_ns != 0;
}

/* Gives up the lock for a while. */
static const struct listing *find_listing(struct listings *listings, const char *folder)
{
	struct listing *listing;

	while ((listing = g_hash_table_lookup(listings->by_folder, folder)) && !listing->listed_ns)
		cond_wait(&listings->listed, &listings->lock);
	if (listing &&
	    (listing->is_too_large || monotonic_ns() - listing->listed_ns < ATTRIBUTES_LAST_NS))
		return listing;
	if (listings->name_count > MAX_NAMES) {
		g_hash_table_foreach_remove(listings->by_folder, is_listed, NULL);
		listings->name_count = 0;
	}
	listing = g_new0(struct listing, 1);
	g_hash_table_replace(listings->by_folder, g_strdup(folder), listing);
	mutex_unlock(&listings->lock);
	struct listing fresh = list(listings->dataset, folder);

	mutex_lock(&listings->lock);
	*listing = fresh;
	listings->name_count += 1 + fresh.names->len;
	pthread_cond_broadcast(&listings->listed);
	return listing;
}

GStrv listings_around(struct listings *listings, const char *folder, const char *name,
		      uint32_t reach)
{
	GStrv around = g_new0(char *, 2 * reach + 1), next = around;
	guard(&listings->lock);
	const GPtrArray *names = find_listing(listings, folder)->names;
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
