/* Chooses how to lay everything out, by trying it. */
#pragma once

#include "optimizer/planning/recipe.h"

/* Tries several recipes on the older history, replays the recent history against each, and returns
 * the fastest. */
struct recipe choose_recipe(const struct brief *brief);

/* The same trial for one recipe: it sets the gain. */
void judge_recipe(const struct brief *brief, struct recipe *recipe);

struct trial {
	struct recipe recipe;
	struct replay_result result;
};

/* A leader whose stall is infinite stands for none. */
bool trial_takes_lead(const struct trial *challenger, const struct trial *leader);
