/* Mutexes, and the order in which a thread may take them. docs/design.md says what each protects.
 */
#pragma once

#include <glib.h>
#include <pthread.h>
#include <stdbool.h>

/* A thread takes only mutexes of a lower rank than all that it holds. */
enum mutex_rank {
	RANK_LEAF, /* no other is taken under it */
	/* The store, and what reads it: */
	RANK_FILE_TABLE,
	RANK_LOG_WRITING,
	RANK_DEVICE_QUEUE,
	RANK_SOURCE_FILE,
	RANK_POPULATOR,
	RANK_FILE_READER,
	/* The recorder: */
	RANK_BACKLOG,
	RANK_BACKLOG_SAVING,
	RANK_STREAM,
	RANK_STREAMS,
	/* The tables of fs/fuse that call into another. No thread holds two of them. */
	RANK_FUSE_TABLE,
	RANK_PROBING,
};

/* All zeros is an unlocked leaf, as it is a new pthread_cond_t. Neither has to be destroyed. */
struct mutex {
	pthread_mutex_t inner;
	enum mutex_rank rank;
};

#ifdef CHECK_LOCK_ORDER
enum { CHECKS_LOCK_ORDER = true };
#else
enum { CHECKS_LOCK_ORDER = false };
#endif

/* How many this thread holds of each rank, in a build that checks the order. */
__attribute__((weak)) _Thread_local unsigned char mutexes_held[32];

static inline struct mutex *mutex_lock(struct mutex *mutex)
{
	for (unsigned rank = 0; CHECKS_LOCK_ORDER && rank <= mutex->rank; rank++)
		g_assert_cmpuint(mutexes_held[rank] ? rank : UINT_MAX, >, mutex->rank);
	pthread_mutex_lock(&mutex->inner);
	if (CHECKS_LOCK_ORDER)
		mutexes_held[mutex->rank]++;
	return mutex;
}

/* Returns whether it was free. Since this cannot wait, it may go against the order. */
static inline bool mutex_try(struct mutex *mutex)
{
	bool is_taken = !pthread_mutex_trylock(&mutex->inner);

	if (CHECKS_LOCK_ORDER)
		mutexes_held[mutex->rank] += is_taken;
	return is_taken;
}

static inline void mutex_unlock(struct mutex *mutex)
{
	if (CHECKS_LOCK_ORDER)
		mutexes_held[mutex->rank]--;
	pthread_mutex_unlock(&mutex->inner);
}

static inline void cond_wait(pthread_cond_t *cond, struct mutex *mutex)
{
	pthread_cond_wait(cond, &mutex->inner);
}

static inline void guard_unlock(struct mutex **mutex)
{
	mutex_unlock(*mutex);
}

/* Holds a mutex to the end of the scope. */
#define guard(held)                                                                              \
	__attribute__((cleanup(guard_unlock), unused)) struct mutex *G_PASTE(guard_, __LINE__) = \
		mutex_lock(held)
