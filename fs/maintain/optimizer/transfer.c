#include "fs/maintain/optimizer/transfer.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fs/store/generation/manifest.h"
#include "optimizer/layout/policy.h"

void transfer_bytes(struct channel *channel, void *bytes, size_t size)
{
	int flags = MSG_NOSIGNAL | (channel->await ? MSG_DONTWAIT : 0);

	for (char *next = bytes; size && !channel->error;) {
		if (channel->await &&
		    (channel->error = channel->await(channel->context,
						     channel->is_sending ? POLLOUT : POLLIN)))
			return;
		ssize_t count = channel->is_sending ? send(channel->fd, next, size, flags)
						    : recv(channel->fd, next, size, flags);

		if (count > 0) {
			next += count;
			size -= (size_t)count;
		} else if (!count || (errno != EAGAIN && errno != EINTR)) {
			channel->error = -EPIPE;
		}
	}
}

/* Returns the sender's array, or the receiver's new one. NULL stays NULL. */
static void *transfer_block(struct channel *channel, const void *items, size_t size)
{
	bool is_there = items;

	transfer(channel, is_there);
	transfer(channel, size);
	if (!channel->is_sending && is_there && !channel->error &&
	    !(items = g_try_malloc(size + 1)))
		channel->error = -ENOMEM;
	transfer_bytes(channel, (void *)items, size);
	return (void *)items;
}

/* Only the sender evaluates `count`, and only it has anything in `items`. */
#define transfer_array(channel, items, count)                                             \
	((channel)->is_sending                                                            \
		 ? (void)transfer_block(channel, items,                                   \
					(items) ? (size_t)(count) * sizeof(*(items)) : 0) \
		 : (void)((items) = transfer_block(channel, NULL, 0)))

/* Whether the pointer is set, for the sender. */
static bool transfer_presence(struct channel *channel, const void *pointer)
{
	bool is_there = pointer;

	transfer(channel, is_there);
	return is_there && !channel->error;
}

/* This and the others that return a pointer take NULL from a receiver, and return what was sent or
 * received. */
static GArray *transfer_list(struct channel *channel, const GArray *sent, unsigned int item_size)
{
	uint32_t count = sent ? sent->len : 0;
	GArray *list = (GArray *)sent;

	transfer(channel, count);
	if (!sent)
		list = g_array_set_size(g_array_new(FALSE, FALSE, item_size),
					channel->error ? 0 : count);
	transfer_bytes(channel, list->data, (size_t)list->len * item_size);
	return list;
}

/* A manifest names its files, and the optimizer only numbers them. So each file that has units goes
 * by its number, with a size that ends with them. The last may be the dead space, whose units fit
 * no size, so it goes as that. */
static GBytes *encode_layout(const struct proposal *layout)
{
	const struct unit_table *units = layout->map->units;
	g_autofree struct unit *at = g_memdup2(units->at, units->count * sizeof(*at));
	g_autofree uint64_t *checksums = g_new0(uint64_t, units->count);
	g_autofree struct segment_record *segments =
		g_new(struct segment_record, layout->map->segment_count);
	owned(file_list) files = file_list_new();
	struct manifest manifest = {
		.number = 1,
		.redundancy = 1,
		.steps = layout->steps,
		.has_chances = true,
		.files = files,
		.units = &(struct unit_table){ .count = units->count, .at = at },
		.map = layout->map,
		.checksums = checksums,
		.segments = segments,
	};

	g_strlcpy(manifest.method, layout->method, sizeof(manifest.method));
	for (uint32_t s = 0; s < layout->map->segment_count; s++)
		segments[s] = (struct segment_record){ .replica_count = 1 };
	for (uint32_t u = 0, count = 0; u < units->count; u++) {
		uint32_t file = at[u].file;
		bool is_last = file + 1 == units->file_count;
		char name[sizeof("4294967295")];

		at[u].file = count;
		if (u + 1 < units->count && at[u + 1].file == file)
			continue;
		g_snprintf(name, sizeof(name), "%" PRIu32, file);
		file_list_add(files, &(struct file_record){ is_last ? NO_PATH : name,
							    .stamp.size_bytes = unit_end(&at[u]),
							    .mode = S_IFREG, .is_void = is_last });
		count++;
	}
	return manifest_encode(&manifest, layout->workload);
}

/* Takes a proposal's workload, map, method and steps through, as a manifest. So the receiver has
 * them checked like one from the catalog. */
static void transfer_layout(struct channel *channel, struct proposal *layout)
{
	g_autoptr(GBytes) encoded = channel->is_sending ? encode_layout(layout) : NULL;
	uint32_t file_count = encoded ? layout->map->units->file_count : 0;
	size_t size = encoded ? g_bytes_get_size(encoded) : 0;
	owned(manifest) manifest = NULL;

	transfer(channel, file_count);
	transfer(channel, size);
	void *bytes =
		transfer_block(channel, encoded ? g_bytes_get_data(encoded, NULL) : NULL, size);

	if (channel->is_sending)
		return;
	encoded = g_bytes_new_take(bytes, bytes ? size : 0);
	if (channel->error ||
	    (channel->error = manifest_decode(g_steal_pointer(&encoded), NULL, &manifest,
					      &layout->workload, &(struct failure){ 0 })))
		return;
	for (uint32_t u = 0; u < manifest->units->count; u++) {
		struct unit *unit = &manifest->units->at[u];
		const struct file_record *record = file_list_at(manifest->files, unit->file);

		unit->file = record->is_void ? file_count - 1
					     : (uint32_t)g_ascii_strtoull(record->path, NULL, 10);
	}
	manifest->units->file_count = file_count;
	unit_table_index(manifest->units);
	layout->map = g_steal_pointer(&manifest->map);
	layout->method = g_intern_string(manifest->method);
	layout->steps = manifest->steps;
}

/* A policy is at another address in each process. */
static const struct tuning *transfer_tuning(struct channel *channel, const struct tuning *sent)
{
	struct tuning *tuning = sent && channel->is_sending ? g_memdup2(sent, sizeof(*sent))
							    : g_new0(struct tuning, 1);
	const struct policy *policy;

	for (unsigned int i = 0; (policy = optimizer_policy(i)); i++) {
		struct tuned_policy *tuned = tuning_edit(tuning, policy);

		transfer(channel, tuned->is_off);
		for (struct parameter *each = tuned->parameters; each->name; each++)
			transfer(channel, each->value);
	}
	if (channel->is_sending)
		g_clear_pointer(&tuning, g_free);
	return tuning ?: sent;
}

static const struct old_layout *
transfer_old_layout(struct channel *channel, const struct old_layout *sent, uint32_t file_count)
{
	struct old_layout old_layout = sent ? *sent : (struct old_layout){ 0 };
	struct proposal layout = { (struct workload *)old_layout.workload,
				   (struct store_map *)old_layout.map, .method = old_layout.method,
				   .steps.moves = old_layout.move_count };

	if (!transfer_presence(channel, sent))
		return sent;
	transfer_layout(channel, &layout);
	old_layout.workload = layout.workload;
	old_layout.map = layout.map;
	old_layout.method = layout.method;
	old_layout.move_count = layout.steps.moves;
	transfer_array(channel, old_layout.file_in_workload, file_count);
	transfer_array(channel, old_layout.segment_lost, old_layout.map->segment_count);
	transfer_array(channel, old_layout.unit_is_dead, old_layout.map->units->count);
	return sent ?: g_memdup2(&old_layout, sizeof(old_layout));
}

void transfer_task(struct channel *channel, struct task *task)
{
	struct task own = *task;
	struct inputs *inputs = &task->inputs;
	struct trace trace = inputs->trace ? *inputs->trace : (struct trace){ 0 };

	/* The plain values are then in place, and each pointer is replaced. */
	transfer(channel, *task);
	trace.extents = transfer_list(channel, trace.extents, sizeof(struct extent));
	trace.first = transfer_list(channel, trace.first, sizeof(uint32_t));
	trace.visits = transfer_list(channel, trace.visits, sizeof(struct visit));
	inputs->trace = own.inputs.trace ?: g_memdup2(&trace, sizeof(trace));
	transfer_array(channel, inputs->files.bytes, inputs->files.count);
	transfer_array(channel, inputs->files.nodes, inputs->files.count);
	transfer_array(channel, task->file_bases, inputs->files.count);
	inputs->setup.tuning = transfer_tuning(channel, own.inputs.setup.tuning);
	inputs->populated = transfer_list(channel, own.inputs.populated, sizeof(struct unit));
	task->old_layout = transfer_old_layout(channel, own.old_layout, inputs->files.count);
}

void transfer_decision(struct channel *channel, struct decision *decision)
{
	transfer(channel, decision->verdict);
	transfer(channel, decision->gain);
	transfer(channel, decision->searched);
	if (!transfer_presence(channel, decision->proposal))
		return;
	struct proposal *proposal = decision->proposal =
		decision->proposal ?: g_new0(struct proposal, 1);

	transfer_layout(channel, proposal);
	transfer(channel, proposal->reused_count);
	transfer_array(channel, proposal->reused_from, proposal->reused_count);
	transfer(channel, proposal->known_count);
	transfer(channel, proposal->write_bytes);
}
