#include "fs/maintain/optimizer/transfer.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>

#include "optimizer/select/policies.h"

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

/* Each of these takes NULL from a receiver, and returns what was sent or received. */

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

static struct unit_table *transfer_units(struct channel *channel, struct unit_table *sent)
{
	uint32_t count = sent ? sent->count : 0, file_count = sent ? sent->file_count : 0;
	struct unit *units = sent ? sent->at : NULL;

	transfer(channel, count);
	transfer(channel, file_count);
	transfer_array(channel, units, count);
	if (sent)
		return sent;
	return unit_table_new(units, channel->error ? 0 : count, channel->error ? 0 : file_count);
}

static struct workload *transfer_workload(struct channel *channel, const struct workload *sent)
{
	struct workload *workload = (struct workload *)sent ?: g_new0(struct workload, 1);
	struct unit_table *units = transfer_units(channel, workload->units);

	transfer(channel, workload->requirement_count);
	uint32_t count = workload->requirement_count,
		 read_count = sent ? sent->first_read[count] : 0;
	uint32_t successor_count = sent ? sent->first_successor[count] : 0;

	transfer_array(channel, workload->weight, count);
	transfer_array(channel, workload->first_read, count + 1);
	transfer_array(channel, workload->reads, read_count);
	transfer_array(channel, workload->chance, read_count);
	transfer_array(channel, workload->first_successor, count + 1);
	transfer_array(channel, workload->successors, successor_count);
	if (!sent)
		workload->units = units;
	if (!sent && !channel->error)
		workload_index(workload);
	return workload;
}

static struct store_map *transfer_map(struct channel *channel, const struct store_map *sent,
				      struct unit_table *units)
{
	struct store_map *map = (struct store_map *)sent ?: g_new0(struct store_map, 1);

	transfer(channel, map->copy_count);
	transfer(channel, map->segment_count);
	transfer(channel, map->preload_count);
	transfer_array(channel, map->copies, map->copy_count);
	transfer_array(channel, map->preload, map->preload_count);
	if (!sent)
		map->units = unit_table_share(units);
	if (!sent && !channel->error)
		store_map_index(map);
	return map;
}

static const struct trace *transfer_trace(struct channel *channel, const struct trace *sent)
{
	struct trace trace = sent ? *sent : (struct trace){ 0 };

	trace.extents = transfer_list(channel, trace.extents, sizeof(struct extent));
	trace.first = transfer_list(channel, trace.first, sizeof(uint32_t));
	trace.visits = transfer_list(channel, trace.visits, sizeof(struct visit));
	return sent ?: g_memdup2(&trace, sizeof(trace));
}

/* A policy is at another address in each process. */
static const struct tuning *transfer_tuning(struct channel *channel, const struct tuning *sent)
{
	struct tuning *tuning = channel->is_sending ? NULL : g_new0(struct tuning, 1);
	const struct policy *policy;

	for (unsigned int i = 0; (policy = optimizer_policy(i)); i++) {
		bool is_on = tuning_allows(sent, policy);

		transfer(channel, is_on);
		if (tuning && !is_on)
			tuning_switch_off(tuning, policy);
		for (const struct parameter *each = policy->parameters; each && each->name;
		     each++) {
			double value = tuning_value(sent, policy, each);

			transfer(channel, value);
			if (tuning && value != tuning_value(NULL, policy, each))
				tuning_set(tuning, policy, each, value);
		}
	}
	return tuning ?: sent;
}

static const struct standing *transfer_standing(struct channel *channel,
						const struct standing *sent, uint32_t file_count)
{
	struct standing standing = sent ? *sent : (struct standing){ 0 };

	if (!transfer_presence(channel, sent))
		return sent;
	standing.workload = transfer_workload(channel, standing.workload);
	standing.map = transfer_map(channel, standing.map, standing.workload->units);
	transfer_array(channel, standing.file_in_workload, file_count);
	transfer_array(channel, standing.segment_lost, standing.map->segment_count);
	transfer_array(channel, standing.unit_is_dead, standing.map->units->count);
	return sent ?: g_memdup2(&standing, sizeof(standing));
}

void transfer_task(struct channel *channel, struct task *task)
{
	struct task own = *task;
	struct inputs *inputs = &task->inputs;

	/* The plain values are then in place, and each pointer is replaced. */
	transfer(channel, *task);
	inputs->trace = transfer_trace(channel, own.inputs.trace);
	transfer_array(channel, inputs->files.bytes, inputs->files.count);
	transfer_array(channel, inputs->files.nodes, inputs->files.count);
	transfer_array(channel, task->file_bases, inputs->files.count);
	inputs->setup.tuning = transfer_tuning(channel, own.inputs.setup.tuning);
	inputs->populated = transfer_list(channel, own.inputs.populated, sizeof(struct unit));
	task->standing = transfer_standing(channel, own.standing, inputs->files.count);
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
	g_autofree char *method = g_strdup(proposal->method);

	proposal->workload = transfer_workload(channel, proposal->workload);
	proposal->map = transfer_map(channel, proposal->map, proposal->workload->units);
	transfer(channel, proposal->kept_count);
	transfer_array(channel, proposal->kept_from, proposal->kept_count);
	transfer(channel, proposal->known_count);
	transfer(channel, proposal->is_repair);
	transfer(channel, proposal->steps);
	transfer(channel, proposal->write_bytes);
	transfer_array(channel, method, strlen(method) + 1);
	proposal->method = channel->error ? NULL : g_intern_string(method);
}
