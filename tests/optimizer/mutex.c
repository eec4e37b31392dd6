/* The check of the order of locks, whether or not the rest of the build has it. */
#ifndef CHECK_LOCK_ORDER
#define CHECK_LOCK_ORDER
#endif

#include "optimizer/mutex.h"

#include <criterion/criterion.h>
#include <criterion/redirect.h>
#include <signal.h>

static struct mutex leaf, other_leaf, stream = { .rank = RANK_STREAM };

TestSuite(mutex, .init = cr_redirect_stderr);

Test(mutex, a_lower_rank_is_taken_under_a_higher_one_and_any_may_be_tried)
{
	{
		guard(&stream);
		guard(&leaf);
		cr_assert_eq(mutexes_held[RANK_STREAM] + mutexes_held[RANK_LEAF], 2);
	}
	guard(&leaf);
	cr_assert(mutex_try(&stream));
	mutex_unlock(&stream);
	cr_assert_eq(mutexes_held[RANK_STREAM], 0);
}

Test(mutex, a_higher_rank_under_a_lower_one_aborts, .signal = SIGABRT)
{
	guard(&leaf);
	guard(&stream);
}

Test(mutex, so_do_two_of_one_rank, .signal = SIGABRT)
{
	guard(&leaf);
	guard(&other_leaf);
}
