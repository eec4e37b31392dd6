#include "fs/serve/read/read_path.h"

#include "fs/dataset/open_files.h"
#include "fs/serve/read/state.h"

struct read_path *read_path_new(const struct options *options, const char *mountpoint,
				struct dataset_io *io, struct layout_slots *layouts,
				struct fetcher *fetcher, struct recorder *recorder,
				struct waiting *waiting)
{
	struct read_path *read_path = g_new(struct read_path, 1);

	*read_path = (struct read_path){ options,
					 io->dataset,
					 io->store,
					 io,
					 layouts,
					 fetcher,
					 recorder,
					 waiting,
					 populator_new(mountpoint),
					 .watch_phase = g_random_int() };
	return read_path;
}

void read_path_free(struct read_path *read_path)
{
	populator_free(read_path->populator);
	for (size_t i = 0; i < MAX_STREAMS; i++)
		g_free(read_path->readers[i].prefetch);
	g_free(read_path);
}

void read_path_drop_fetches(struct read_path *read_path)
{
	auto_layout layout = layout_acquire(read_path->layouts);

	prefetcher_forget_fetches(layout->prefetcher);
}

void read_path_get_ahead(struct read_path *read_path)
{
	auto_layout layout = layout_acquire(read_path->layouts);
	g_autofree struct plan *plan = g_new(struct plan, 1);

	prefetcher_plan_mount(layout->prefetcher, plan);
	fetcher_carry_out(read_path->fetcher, layout, plan, NULL, KEEP_FOR_READER);
}

struct listings *read_path_listings(const struct read_path *read_path)
{
	return fetcher_listings(read_path->fetcher);
}

struct counted_job *read_path_begin_job(struct read_path *read_path, pid_t thread)
{
	const struct dataset_io *io = read_path->io;

	return waiting_begin_job(read_path->waiting, thread,
				 (struct shared_traffic){ io->meter.bytes_read, io->traffic_bytes,
							  io->budget.filled_bytes });
}

void read_path_looked_up(struct read_path *read_path, pid_t thread, int64_t waited_ns)
{
	read_path_charge(read_path, thread, NULL, (struct charge){ .waited_ns = waited_ns },
			 waited_ns);
}

void read_path_listed(struct read_path *read_path, const char *folder)
{
	recorder_listed(read_path->recorder, folder);
}

void read_path_writing(struct read_path *read_path, const char *path)
{
	store_doubt(read_path->store, path, true);
}

void read_path_touched(struct read_path *read_path, int fd, const struct file_status *before)
{
	struct file_status after;

	if (read_path->options->trusts_mtime && S_ISREG(before->stat.st_mode) &&
	    store_touch(read_path->store, before, NULL) &&
	    !dataset_fstat(read_path->dataset, fd, &after))
		store_touch(read_path->store, before, &after);
}

void read_path_removed(struct read_path *read_path, const char *path)
{
	open_files_forget(dataset_open_files(read_path->dataset), path, false);
	store_remove(read_path->store, path, false);
}

void read_path_renamed(struct read_path *read_path, const struct renaming *renaming)
{
	struct open_files *open_files = dataset_open_files(read_path->dataset);

	if (!*renaming->from || !*renaming->to || !strcmp(renaming->from, renaming->to))
		return;
	open_files_forget(open_files, renaming->from, renaming->has_folder);
	open_files_forget(open_files, renaming->to, renaming->has_folder);
	recorder_renamed(read_path->recorder, renaming->from, renaming->to, renaming->is_exchange);
	store_rename(read_path->store, renaming);
}

uint32_t read_path_false_stamps(const struct read_path *read_path)
{
	return read_path->store->false_stamps;
}

bool read_path_attributes(struct read_path *read_path, const char *path, struct stat *status)
{
	return dataset_io_is_vouched(read_path->io) &&
	       store_attributes(read_path->store, path, status);
}

char *read_path_pinned_text(struct read_path *read_path, const char *path)
{
	return store_pinned_text(read_path->store, path);
}

bool read_path_lacks_acl(struct read_path *read_path, const char *path)
{
	return store_lacks_acl(read_path->store, path);
}
