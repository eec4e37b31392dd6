/* Chooses how to lay everything out, by trying it. */
#pragma once

#include "optimizer/select/trial.h"

/* Lays candidates out from the older runs, plays the latest runs against each, and returns the
 * best. With too few runs for that, it judges by the visits that it has learnt from. */
struct candidate select_candidate(const struct inputs *inputs);

/* The same trial for one candidate: it sets the gain. */
void validate_candidate(const struct inputs *inputs, struct candidate *candidate);
