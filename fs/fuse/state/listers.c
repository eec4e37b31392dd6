#include "fs/fuse/state/listers.h"

#include "optimizer/mutex.h"

/* Threads that share a slot push each other out, which costs them lookups. A walk looks up the
 * folders that it enters, so a few names show nothing. */
enum { SLOTS = 61, LEAST_LOOKUPS = 8 };

struct lister {
	pid_t thread;
	bool wants_attributes; /* for good: once it has them, its lookups are not seen */
	uint64_t folder_id;    /* that it listed last */
	uint32_t name_count;
	uint32_t found_count; /* the folder's, before the thread had those names */
};

struct listers {
	struct nodes *nodes;
	struct mutex lock;
	struct lister slots[SLOTS];
};

struct listers *listers_new(struct nodes *nodes)
{
	return g_memdup2(&(struct listers){ nodes, .lock.rank = RANK_FUSE_TABLE },
			 sizeof(struct listers));
}

static struct lister *find_lister(struct listers *listers, pid_t thread)
{
	struct lister *lister = &listers->slots[(unsigned)thread % SLOTS];

	if (lister->thread != thread)
		*lister = (struct lister){ .thread = thread };
	return lister;
}

void lister_note(struct listers *listers, pid_t thread, uint64_t folder_id, unsigned name_count)
{
	guard(&listers->lock);
	struct lister *lister = find_lister(listers, thread);

	if (lister->folder_id != folder_id) {
		lister->folder_id = folder_id;
		lister->name_count = 0;
		lister->found_count = nodes_found_count(listers->nodes, folder_id);
	}
	lister->name_count += name_count;
}

bool lister_wants_attributes(struct listers *listers, pid_t thread)
{
	guard(&listers->lock);
	struct lister *lister = find_lister(listers, thread);
	uint32_t found_count = nodes_found_count(listers->nodes, lister->folder_id);

	/* Thread 0 is everyone in another PID namespace, so nothing is concluded for good. */
	lister->wants_attributes =
		(lister->wants_attributes && thread) ||
		found_count >= lister->found_count + MAX(lister->name_count / 2, LEAST_LOOKUPS);
	return lister->wants_attributes;
}
