/* The calls of the FUSE glue. */
#include "fs/dataset/open_files.h"
#include "fs/maintain/resume.h"
#include "fs/serve/served_file.h"

bool engine_may_defer(struct engine *engine, const char *path)
{
	return served_file_may_defer(&engine->server, path);
}

bool engine_defers(struct engine *engine, const char *path, int path_fd, struct file_status *status)
{
	return served_file_defers(&engine->server, path, path_fd, status);
}

struct served_file *engine_open(struct engine *engine, const struct opening *opening)
{
	return served_file_open(&engine->server, opening);
}

int engine_file_fd(struct served_file *file)
{
	return served_file_fd(file);
}

int engine_file_stat(struct served_file *file, struct file_status *status)
{
	return served_file_stat(file, status);
}

void engine_looked_up(struct engine *engine, int64_t waited_ns)
{
	waiting_add(&engine->server.waiting, waited_ns, waited_ns);
}

void engine_close(struct engine *engine, struct served_file *file)
{
	served_file_close(&engine->server, file);
}

bool engine_awaits_closing(const struct served_file *file)
{
	return served_file_awaits_closing(file);
}

void engine_closing(struct engine *engine, struct served_file *file)
{
	served_file_closing(&engine->server, file);
}

void engine_read(struct engine *engine, struct served_file *file,
		 const struct read_request *request)
{
	server_read(&engine->server, file, request);
}

uint32_t engine_false_stamps(const struct engine *engine)
{
	return engine->store->false_stamps;
}

void engine_writing(struct engine *engine, const char *path)
{
	kept_doubt(engine->kept, path);
	changes_doubt(engine->changes, path, true);
}

bool engine_wants_touches(struct engine *engine, const struct file_status *status)
{
	if (!engine->options->trusts_mtime)
		return false;
	auto_slot slot = current_acquire(&engine->current);

	return validity_find_akin(slot->service->generation->validity, &status->stamp, NULL) !=
		       NONE ||
	       kept_has_akin(engine->kept, &status->stamp);
}

void engine_touched(struct engine *engine, const struct file_status *before,
		    const struct file_status *after)
{
	auto_slot slot = current_acquire(&engine->current);

	validity_touch(slot->service->generation->validity, before, after);
	kept_touch(engine->kept, before, after);
}

void engine_removed(struct engine *engine, const char *path)
{
	auto_slot slot = current_acquire(&engine->current);
	uint32_t file = validity_find(slot->service->generation->validity, path);

	open_files_forget(dataset_open_files(engine->dataset), path, false);
	kept_remove(engine->kept, path);
	if (file != NONE)
		validity_suspect(slot->service->generation->validity, file);
}

void engine_dataset_replaced(struct engine *engine)
{
	resume_vouching(engine, true);
}

void engine_listed(struct engine *engine, const char *folder)
{
	recorder_listed(engine->server.recorder, folder);
}

void engine_renamed(struct engine *engine, const struct renaming *renaming)
{
	if (!*renaming->from || !*renaming->to || !strcmp(renaming->from, renaming->to))
		return;
	open_files_forget(dataset_open_files(engine->dataset), renaming->from,
			  renaming->has_folder);
	open_files_forget(dataset_open_files(engine->dataset), renaming->to, renaming->has_folder);
	recorder_renamed(engine->server.recorder, renaming->from, renaming->to,
			 renaming->is_exchange);
	changes_rename(engine->changes, renaming);
	kept_rename(engine->kept, renaming);
}

bool engine_attributes(struct engine *engine, const char *path, struct stat *status)
{
	auto_slot slot = current_acquire(&engine->current);
	uint32_t file = validity_find(slot->service->generation->validity, path);

	if (file == NONE || !server_trusts_dataset(&engine->server))
		return false;
	struct file_record record = validity_record(slot->service->generation->validity, file);

	*status = file_record_status(&record);
	return !record.is_void && record.stamp.basis != BASIS_NONE;
}
