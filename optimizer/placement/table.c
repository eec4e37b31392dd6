/* The dynamic program. A state is the paper's vector, how many large objects have so many quanta
 * left, together with the small objects and the disks used so far. It implies how much is packed,
 * so the table is the set of states that can be reached, each with one move that reaches it.
 *
 * The paper's guesses are part of the state and share one table. Every state is tried as the end
 * of the heavy disks, and the storage that a move leaves over goes to small objects.
 *
 * Of a disk's moves only those are tried that take all that is left of every object but the last.
 * That loses nothing: some best assignment is a forest of objects and disks, and going from its
 * leaves to its roots, each disk finishes its children and fills up from its parent. The order of
 * the disks is then not known beforehand, so the next one may be of any type.
 */
#include "optimizer/placement/scheme.h"

/* `count` large objects with `quanta` left each. */
struct group {
	uint64_t quanta, count;
};

struct state {
	const struct state *parent;
	struct scheme_move *move;
	uint64_t packed;
	uint32_t disk_count; /* left */
	uint32_t small_used, type_count, group_count;
	struct group *groups;  /* largest first; in this allocation */
	uint64_t disks_left[]; /* of each type */
};

/* Room for making the moves from one state. */
struct mover {
	struct search *search;
	const struct state *from;
	struct scheme_move *move;
	uint64_t *untouched; /* how many of each of from->groups the move has left alone */
	struct state *next;
};

struct search {
	const struct scheme_instance *instance;
	GHashTable *table;
	GPtrArray *pending;
	GPtrArray *best_moves;
	uint64_t best_clients;
	struct mover mover, last_mover;
};

static void expand_state(struct mover *mover, const struct state *state);

static size_t key_size(const struct state *state)
{
	return state->type_count * sizeof(uint64_t) + state->group_count * sizeof(struct group);
}

static size_t move_size(uint32_t share_count)
{
	return sizeof(struct scheme_move) + share_count * sizeof(struct scheme_share);
}

static guint state_hash(const void *key)
{
	const struct state *state = key;
	uint64_t hash = state->small_used;

	for (size_t i = 0; i < key_size(state) / sizeof(uint64_t); i++)
		hash = (hash ^ hash >> 29 ^ state->disks_left[i]) * UINT64_C(0x9e3779b97f4a7c15);
	return (guint)(hash >> 32);
}

static gboolean state_equal(const void *a, const void *b)
{
	const struct state *x = a, *y = b;

	return x->small_used == y->small_used && x->group_count == y->group_count &&
	       !memcmp(x->disks_left, y->disks_left, key_size(x));
}

static void add_group(struct state *state, uint64_t quanta, uint64_t count)
{
	uint32_t at = state->group_count;

	if (!quanta || !count)
		return;
	while (at && state->groups[at - 1].quanta < quanta)
		at--;
	if (at && state->groups[at - 1].quanta == quanta) {
		state->groups[at - 1].count += count;
		return;
	}
	memmove(&state->groups[at + 1], &state->groups[at],
		(state->group_count++ - at) * sizeof(struct group));
	state->groups[at] = (struct group){ quanta, count };
}

/* The clients of the largest objects left, as many as the unused disks hold, `most` of each. */
static uint64_t largest_left(const struct scheme_instance *instance, const struct state *state,
			     uint64_t most)
{
	uint32_t small = instance->large_count + state->small_used, group = 0, used_of_group = 0;
	uint64_t storage = 0, clients = 0;

	for (uint32_t i = 0; i < state->type_count; i++)
		storage += state->disks_left[i] * scheme_type(instance, i)->storage;
	for (; storage; storage--) {
		uint64_t of_small = 0, of_large = 0;

		if (small < instance->pieces->len)
			of_small = scheme_piece(instance, small)->clients;
		if (group < state->group_count)
			of_large = state->groups[group].quanta * instance->quantum;
		clients += MIN(most, MAX(of_small, of_large));
		if (of_small >= of_large) {
			small++;
		} else if (++used_of_group == state->groups[group].count) {
			group++;
			used_of_group = 0;
		}
	}
	return clients;
}

static bool may_beat_best(const struct search *search, const struct state *state)
{
	const struct scheme_instance *instance = search->instance;
	uint64_t load = 0;

	for (uint32_t i = 0; i < state->type_count; i++)
		load += state->disks_left[i] * scheme_type(instance, i)->load;
	return state->packed + load > search->best_clients &&
	       state->packed + largest_left(instance, state, UINT64_MAX) > search->best_clients;
}

static void try_as_last_heavy(struct search *search, const struct state *state)
{
	uint64_t clients = state->packed +
			   largest_left(search->instance, state, search->instance->light_clients);

	if (clients <= search->best_clients)
		return;
	search->best_clients = clients;
	g_ptr_array_set_size(search->best_moves, 0);
	for (; state->parent; state = state->parent)
		g_ptr_array_insert(search->best_moves, 0,
				   g_memdup2(state->move, move_size(state->move->share_count)));
}

static void add_to_table(struct search *search, const struct state *next)
{
	size_t size = sizeof(*next) + key_size(next), move = move_size(next->move->share_count);
	struct state *state = memcpy(g_malloc(size + move), next, size);

	state->groups = (struct group *)(state->disks_left + state->type_count);
	state->move = memcpy((char *)state + size, next->move, move);
	g_hash_table_add(search->table, state);
	g_ptr_array_add(search->pending, state);
}

/* States with one disk left are by far the most, and are cheaper to finish than to keep. */
static void reach_state(struct search *search, const struct state *state)
{
	if (!may_beat_best(search, state))
		return;
	try_as_last_heavy(search, state);
	if (state->disk_count == 1)
		expand_state(&search->last_mover, state);
	else if (state->disk_count && !g_hash_table_contains(search->table, state))
		add_to_table(search, state);
}

static void finish_move(struct mover *mover)
{
	const struct scheme_instance *instance = mover->search->instance;
	const struct state *from = mover->from;
	struct scheme_move *move = mover->move;
	struct state *next = mover->next;
	uint32_t small = instance->large_count + from->small_used;

	move->small_count = MIN(scheme_type(instance, move->type)->storage - move->share_count,
				instance->pieces->len - small);
	next->parent = from;
	next->disk_count = from->disk_count - 1;
	next->packed = from->packed;
	next->small_used = from->small_used + move->small_count;
	next->group_count = 0;
	memcpy(next->disks_left, from->disks_left, from->type_count * sizeof(uint64_t));
	next->disks_left[move->type]--;
	for (uint32_t i = 0; i < from->group_count; i++)
		add_group(next, from->groups[i].quanta, mover->untouched[i]);
	for (uint32_t i = 0; i < move->share_count; i++) {
		add_group(next, move->shares[i].available - move->shares[i].taken, 1);
		next->packed += move->shares[i].taken * instance->quantum;
	}
	for (uint32_t i = 0; i < move->small_count; i++)
		next->packed += scheme_piece(instance, small + i)->clients;
	reach_state(mover->search, next);
}

/* Tries each way to add one more share. Whole objects come in order, from group `first` on. The
 * very last disk has nothing to leave for others, and only ever takes the largest. */
static void extend_move(struct mover *mover, uint32_t first, uint64_t room)
{
	struct scheme_move *move = mover->move;

	if (!room || move->share_count == scheme_type(mover->search->instance, move->type)->storage)
		return;
	for (uint32_t i = 0; i < mover->from->group_count; i++) {
		uint64_t available = mover->from->groups[i].quanta, taken = MIN(available, room);

		if (!mover->untouched[i] || (taken == available && i < first))
			continue;
		mover->untouched[i]--;
		move->shares[move->share_count++] = (struct scheme_share){ available, taken };
		finish_move(mover);
		extend_move(mover, i, room - taken);
		move->share_count--;
		mover->untouched[i]++;
		if (mover->from->disk_count == 1)
			break;
	}
}

static void expand_state(struct mover *mover, const struct state *state)
{
	mover->from = state;
	for (uint32_t i = 0; i < state->group_count; i++)
		mover->untouched[i] = state->groups[i].count;
	for (uint32_t i = 0; i < state->type_count; i++) {
		mover->move->type = i;
		if (state->disks_left[i])
			extend_move(mover, 0, scheme_type(mover->search->instance, i)->quanta);
	}
}

/* Its `next` begins as the first state, and has room for any other. */
static struct mover mover_new(struct search *search)
{
	const struct scheme_instance *instance = search->instance;
	struct state shape = { .type_count = instance->types->len,
			       .group_count = instance->large_count };
	struct state *state = g_malloc0(sizeof(shape) + key_size(&shape));

	state->move = g_malloc0(move_size(instance->storage));
	state->disk_count = instance->disk_count;
	state->type_count = shape.type_count;
	state->groups = (struct group *)(state->disks_left + state->type_count);
	for (uint32_t i = 0; i < state->type_count; i++)
		state->disks_left[i] = scheme_type(instance, i)->disks->len;
	for (uint32_t i = 0; i < instance->large_count; i++)
		add_group(state, scheme_piece(instance, i)->clients / instance->quantum, 1);
	return (struct mover){ .search = search,
			       .move = state->move,
			       .untouched = g_new(uint64_t, instance->large_count + 1),
			       .next = state };
}

static void mover_clear(struct mover *mover)
{
	g_free(mover->move);
	g_free(mover->untouched);
	g_free(mover->next);
}

GPtrArray *scheme_table_search(const struct scheme_instance *instance)
{
	g_autoptr(GHashTable) table = g_hash_table_new_full(state_hash, state_equal, g_free, NULL);
	g_autoptr(GPtrArray) pending = g_ptr_array_new();
	struct search search = { .instance = instance,
				 .table = table,
				 .pending = pending,
				 .best_moves = g_ptr_array_new_with_free_func(g_free) };

	search.mover = mover_new(&search);
	search.last_mover = mover_new(&search);
	reach_state(&search, search.mover.next);
	while (pending->len) {
		const struct state *state = g_ptr_array_steal_index_fast(pending, pending->len - 1);

		if (may_beat_best(&search, state))
			expand_state(&search.mover, state);
	}
	mover_clear(&search.mover);
	mover_clear(&search.last_mover);
	return search.best_moves;
}
