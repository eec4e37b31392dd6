/* The order in which jobs have needed the dataset's folders. */
#include "fs/base/path.h"
#include "fs/store/log/state.h"

enum { MAX_FOLDERS = 4096 };

static void add_folder(struct folder_list *list, const char *path)
{
	if (list->paths->len == MAX_FOLDERS || g_hash_table_contains(list->places, path))
		return;
	char *copy = g_strdup(path);

	g_hash_table_insert(list->places, copy, GUINT_TO_POINTER(list->paths->len + 1));
	g_ptr_array_add(list->paths, copy);
}

static struct folder_list folder_list_new(void)
{
	return (struct folder_list){ g_ptr_array_new_with_free_func(g_free),
				     g_hash_table_new(g_str_hash, g_str_equal) };
}

static void folder_list_clear(struct folder_list *list)
{
	g_hash_table_unref(list->places);
	g_ptr_array_unref(list->paths);
}

/* The present job's, and then those that only earlier jobs have needed. */
static struct folder_list merge(const struct folder_order *order)
{
	struct folder_list merged = folder_list_new();

	for (unsigned i = 0; i < order->present.paths->len; i++)
		add_folder(&merged, order->present.paths->pdata[i]);
	for (unsigned i = 0; i < order->earlier.paths->len; i++)
		add_folder(&merged, order->earlier.paths->pdata[i]);
	return merged;
}

static void begin_job(struct folder_order *order, struct folder_list earlier)
{
	bool is_unsaved = order->is_unsaved;

	folder_order_clear(order);
	*order = (struct folder_order){ earlier, folder_list_new(), g_new0(bool, MAX_FOLDERS),
					is_unsaved };
}

void folder_order_init(struct folder_order *order)
{
	begin_job(order, folder_list_new());
}

void folder_order_clear(struct folder_order *order)
{
	if (!order->was_given)
		return;
	folder_list_clear(&order->earlier);
	folder_list_clear(&order->present);
	g_free(order->was_given);
}

GStrv log_next_folders(struct log *log, const char *path, uint32_t count)
{
	struct folder_order *order = &log->folders;
	GStrv paths = g_new0(char *, count + 1), next = paths;

	guard(log->lock);
	uint32_t first =
		path ? GPOINTER_TO_UINT(g_hash_table_lookup(order->earlier.places, path)) : 0;
	uint32_t known_count = order->present.paths->len;

	if (path)
		add_folder(&order->present, path);
	else
		begin_job(order, merge(order));
	/* A job that repeats the last one changes nothing. */
	order->is_unsaved |= order->present.paths->len > known_count && first != known_count + 1;
	if (path && !first)
		return paths;
	for (uint32_t i = first; i < MIN(first + count, order->earlier.paths->len); i++) {
		if (!order->was_given[i])
			*next++ = g_strdup(order->earlier.paths->pdata[i]);
		order->was_given[i] = true;
	}
	return paths;
}

void log_forget_folders(struct log *log)
{
	guard(log->lock);
	folder_order_init(&log->folders);
	log->folders.is_unsaved = true;
}

GByteArray *folder_order_encode(const struct folder_order *order)
{
	struct folder_list merged = merge(order);
	GByteArray *out = merged.paths->len ? format_begin(LOG_FOLDERS_MAGIC, LOG_FORMAT) : NULL;

	if (out)
		put_u32(out, merged.paths->len);
	for (unsigned i = 0; i < merged.paths->len; i++)
		put_text(out, merged.paths->pdata[i]);
	folder_list_clear(&merged);
	return out;
}

bool folder_order_decode(struct folder_order *order, struct cursor *cursor)
{
	if (format_take_start(cursor, LOG_FOLDERS_MAGIC, LOG_FORMAT) <= 0)
		return false;
	for (uint32_t count = take_count(cursor, sizeof(uint32_t)); count--;) {
		uint32_t length = take_count(cursor, 1);
		const char *bytes = take_bytes(cursor, length);

		if (cursor->overrun || (length && !path_is_inside(bytes, length)))
			return false;
		g_autofree char *path = g_strndup(length ? bytes : "", length);

		add_folder(&order->earlier, path);
	}
	return !cursor->overrun && !cursor->left;
}
