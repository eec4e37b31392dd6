#include "fs/serve/io/task.h"

struct io_task *io_task_new(struct io_task model)
{
	model.path = g_strdup(model.path);
	if (model.source)
		source_file_share(model.source);
	if (model.segment)
		segment_share(model.segment);
	if (model.batch) {
		guard(&model.batch->lock);
		model.batch->left_count++;
	}
	return g_memdup2(&model, sizeof(model));
}

void io_task_finish(struct io_task *task, ssize_t result)
{
	if (!task)
		return;
	struct task_batch *batch = task->batch;

	g_clear_pointer(&task->source, source_file_free);
	g_clear_pointer(&task->segment, segment_free);
	g_free(task->path);
	g_free(task);
	if (!batch)
		return;
	guard(&batch->lock);
	if (batch->result >= 0)
		batch->result = result < 0 ? result : batch->result + result;
	if (!--batch->left_count)
		pthread_cond_signal(&batch->finished);
}

ssize_t task_batch_await(struct task_batch *batch)
{
	guard(&batch->lock);
	while (batch->left_count)
		cond_wait(&batch->finished, &batch->lock);
	return batch->result;
}
