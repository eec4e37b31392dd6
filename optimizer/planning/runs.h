#pragma once
#define extent layout_extent
#include "optimizer/layout/layout.h"
#undef extent
struct layout runs_layout(const struct problem *problem, double redundancy, double seek_bytes,
			  const struct search *search);
