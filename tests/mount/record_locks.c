/* The table of record locks, against a model that has a state for each owner and byte. */
#include "fs/fuse/files/record_locks.h"

#include <criterion/criterion.h>

enum { OWNERS = 3, BYTES = 24 };

/* The last byte stands for all from there on. */
typedef short model[OWNERS][BYTES];

static struct record_lock random_lock(GRand *random)
{
	static const short types[] = { F_RDLCK, F_WRLCK, F_UNLCK };
	int first = g_rand_int_range(random, 0, BYTES),
	    last = g_rand_int_range(random, first, BYTES);

	return (struct record_lock){ .owner = g_rand_int_range(random, 0, OWNERS),
				     .type = types[g_rand_int_range(random, 0, 3)],
				     .first = first,
				     .last = last == BYTES - 1 ? INT64_MAX : last };
}

static bool is_hindered(model held, const struct record_lock *wanted)
{
	for (off_t at = wanted->first; at <= MIN(wanted->last, BYTES - 1); at++)
		for (unsigned owner = 0; owner < OWNERS; owner++)
			if (owner != wanted->owner && wanted->type != F_UNLCK &&
			    held[owner][at] != F_UNLCK &&
			    (held[owner][at] == F_WRLCK || wanted->type == F_WRLCK))
				return true;
	return false;
}

static bool is_free(model held, off_t at)
{
	return !is_hindered(held, &(struct record_lock){ OWNERS, F_WRLCK, at, at, 0, NULL });
}

static void assert_same_locks(const GArray *locks, model held)
{
	unsigned run_count = 0;

	for (unsigned owner = 0; owner < OWNERS; owner++) {
		for (off_t at = 0; at < BYTES; at++) {
			for (short type = F_RDLCK; type <= F_WRLCK; type++)
				if (record_locks_hold(locks,
						      &(struct record_lock){ owner, type, at, at, 0,
									     NULL }) !=
				    (held[owner][at] == type))
					cr_assert_fail("owner %u, byte %ld", owner, (long)at);
			run_count += held[owner][at] != F_UNLCK &&
				     (!at || held[owner][at - 1] != held[owner][at]);
		}
	}
	cr_assert_eq(locks->len, run_count, "neighbours are merged");
}

static void assert_first_gap(const GArray *locks, model held, struct record_lock range)
{
	off_t end = MIN(range.last, BYTES - 1), first = range.first, last;

	while (first <= end && !is_free(held, first))
		first++;
	for (last = first; last < end && is_free(held, last + 1);)
		last++;
	cr_assert_eq(record_locks_find_gap(locks, &range), first <= end);
	cr_assert(first > end || (range.first == first && MIN(range.last, BYTES - 1) == last));
}

Test(record_locks, agree_with_a_state_for_each_byte)
{
	g_autoptr(GArray) locks = g_array_new(FALSE, FALSE, sizeof(struct record_lock));
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	model held;

	for (unsigned i = 0; i < OWNERS * BYTES; i++)
		held[i / BYTES][i % BYTES] = F_UNLCK;
	for (int step = 0; step < 3000; step++) {
		struct record_lock wanted = random_lock(random);
		struct flock range = record_lock_to_flock(&wanted);

		cr_assert_eq(record_lock_from(&range, 0).last, wanted.last);
		cr_assert_eq(record_locks_conflict(locks, &wanted) != NULL,
			     is_hindered(held, &wanted));
		if (is_hindered(held, &wanted))
			continue;
		record_locks_set(locks, &wanted);
		for (off_t at = wanted.first; at <= MIN(wanted.last, BYTES - 1); at++)
			held[wanted.owner][at] = wanted.type;
		assert_same_locks(locks, held);
		assert_first_gap(locks, held, random_lock(random));
	}
}
