#pragma once
#include <stdlib.h>
#ifdef TUNING
#define KNOB(name, value)                                     \
	({                                                    \
		static double v_;                             \
		static int s_;                                \
		if (!s_) {                                    \
			const char *e_ = getenv("K_" #name);  \
			v_ = e_ ? strtod(e_, NULL) : (value); \
			s_ = 1;                               \
		}                                             \
		v_;                                           \
	})
#else
#define KNOB(name, value) ((double)(value))
#endif
