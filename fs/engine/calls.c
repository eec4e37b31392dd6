/* The calls of the FUSE glue. */
#include "fs/engine/resume.h"
#include "fs/serve/served_file.h"

struct served_file *engine_open(struct engine *engine, const char *path, int fd,
				const struct file_status *status, bool is_cached)
{
	return served_file_open(&engine->server, path, fd, status, is_cached);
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
	changes_doubt(engine->changes, path, true);
}

bool engine_has_copies(struct engine *engine, const struct file_status *status)
{
	auto_slot slot = current_acquire(&engine->current);

	return validity_find_akin(slot->generation->validity, &status->stamp, NULL) != NONE;
}

void engine_touched(struct engine *engine, const struct file_status *before,
		    const struct file_status *after)
{
	auto_slot slot = current_acquire(&engine->current);

	validity_touch(slot->generation->validity, before, after);
}

void engine_removed(struct engine *engine, const char *path)
{
	auto_slot slot = current_acquire(&engine->current);
	uint32_t file = validity_find(slot->generation->validity, path);

	if (file != NONE)
		validity_suspect(slot->generation->validity, file);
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
	recorder_renamed(engine->server.recorder, renaming->from, renaming->to,
			 renaming->is_exchange);
	changes_rename(engine->changes, renaming);
}

bool engine_attributes(struct engine *engine, const char *path, struct stat *status)
{
	auto_slot slot = current_acquire(&engine->current);
	uint32_t file = validity_find(slot->generation->validity, path);

	if (file == NONE || !server_trusts_dataset(&engine->server))
		return false;
	struct file_record record = validity_record(slot->generation->validity, file);

	*status = file_record_status(&record);
	return !record.is_void && record.stamp.basis != BASIS_NONE;
}
