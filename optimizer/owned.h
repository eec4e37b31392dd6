/* g_autoptr for structs without a typedef: `owned(history) history = history_new();` */
#pragma once

#define owned(name) __attribute__((cleanup(name##_cleanup))) struct name *

/* Follows the declaration of name_free(). */
#define DEFINE_OWNED(name)                                       \
	static inline void name##_cleanup(struct name **pointer) \
	{                                                        \
		if (*pointer)                                    \
			name##_free(*pointer);                   \
	}
