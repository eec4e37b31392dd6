#include "optimizer/planning/contest.h"

#include <criterion/criterion.h>
#include <math.h>

static const struct recipe plain = { ARRANGE_CHAINS, .redundancy = 1 };
static const struct recipe with_episodes = { ARRANGE_CHAINS, .redundancy = 2 };
static const struct recipe mirrored = { ARRANGE_CHAINS, .redundancy = 2, .is_mirrored = true };

static bool takes_lead(struct recipe challenger, double stall_s, double hitch_s,
		       struct recipe leader)
{
	return trial_takes_lead(
		&(struct trial){ challenger, { .stall_s = stall_s, .hitch_s = hitch_s } },
		&(struct trial){ leader, { .stall_s = 100, .hitch_s = 50 } });
}

Test(contest, hitches_decide_only_between_results_that_are_about_as_fast)
{
	cr_assert(takes_lead(plain, 97, 90, plain));
	cr_assert_not(takes_lead(plain, 98.5, 50, plain));
	cr_assert(takes_lead(plain, 98.5, 49, plain));
	cr_assert_not(takes_lead(plain, 101, 47.5, plain));
	cr_assert(takes_lead(plain, 101, 46, plain));
	cr_assert_not(takes_lead(plain, 103, 0, plain));
}

Test(contest, anything_leads_where_nothing_does)
{
	cr_assert(trial_takes_lead(&(struct trial){ plain, { .stall_s = 1e9 } },
				   &(struct trial){ plain, { .stall_s = INFINITY } }));
}

Test(contest, mirrors_win_a_tie_with_other_copies_but_not_with_none)
{
	cr_assert(takes_lead(mirrored, 101, 50, with_episodes));
	cr_assert_not(takes_lead(mirrored, 103, 50, with_episodes));
	cr_assert_not(takes_lead(mirrored, 99, 50, plain));
	cr_assert(takes_lead(mirrored, 97, 50, plain));
}
