#include "fs/serve/read/waiting.h"

#include "fs/base/clock.h"
#include "fs/base/process.h"

/* The kernel's ids are below 2^22. */
enum { ID_BITS = 22, ID_MASK = (1 << ID_BITS) - 1, MAX_ANCESTORS = 256 };

struct counted_job {
	struct waiting *waiting;
	pid_t process;
	struct counted_job *earlier; /* of the same process */
	struct tally tally;
};

/* A thread, its process, and that one's ancestors. */
struct ancestry {
	unsigned count;
	pid_t ids[MAX_ANCESTORS];
};

void waiting_clear(struct waiting *waiting)
{
	g_assert(!waiting->job_count);
	tally_clear(&waiting->of_mount);
	g_clear_pointer(&waiting->jobs, g_hash_table_unref);
}

/* A thread's process, or a process's parent; 0 if there is none. An answer stands until the end of
 * the clock's second, since ids are reused and orphans get new parents. */
static pid_t parent_of(struct waiting *waiting, pid_t id, uint64_t now_s)
{
	_Atomic uint64_t *slot = &waiting->parents[id % KNOWN_PARENTS];
	uint64_t known = *slot, key = (now_s << ID_BITS | (uint64_t)id) << ID_BITS;

	if ((known & ~(uint64_t)ID_MASK) == key)
		return (pid_t)(known & ID_MASK);
	struct lineage lineage = lineage_of(id);
	pid_t parent = lineage.process == id ? lineage.parent : lineage.process;

	*slot = key | (uint64_t)parent;
	return parent;
}

/* While there is no job, it is left empty. */
static void find_ancestry(struct waiting *waiting, pid_t thread, struct ancestry *ancestry)
{
	ancestry->count = 0;
	if (!waiting->job_count)
		return;
	uint64_t now_s = (uint64_t)(monotonic_ns() / NS_PER_S);

	for (pid_t id = thread; id && ancestry->count < MAX_ANCESTORS;
	     id = parent_of(waiting, id, now_s))
		ancestry->ids[ancestry->count++] = id;
}

static struct counted_job *last_job_of(const struct waiting *waiting, pid_t process)
{
	return g_hash_table_lookup(waiting->jobs, GINT_TO_POINTER(process));
}

void waiting_charge(struct waiting *waiting, pid_t thread, const struct charge *charge)
{
	struct ancestry ancestry;

	find_ancestry(waiting, thread, &ancestry);
	guard(&waiting->lock);

	tally_add(&waiting->of_mount, charge);
	for (unsigned i = 0; i < ancestry.count; i++)
		for (struct counted_job *job = last_job_of(waiting, ancestry.ids[i]); job;
		     job = job->earlier)
			tally_add(&job->tally, charge);
}

struct tally *waiting_tally(struct waiting *waiting, pid_t thread)
{
	const struct counted_job *job = NULL;
	struct ancestry ancestry;

	find_ancestry(waiting, thread, &ancestry);
	guard(&waiting->lock);

	for (unsigned i = 0; !job && i < ancestry.count; i++)
		job = last_job_of(waiting, ancestry.ids[i]);
	return tally_copy(job ? &job->tally : &waiting->of_mount);
}

struct counted_job *waiting_begin_job(struct waiting *waiting, pid_t thread,
				      struct shared_traffic so_far)
{
	struct counted_job *job = g_new(struct counted_job, 1);
	pid_t process = lineage_of(thread).process;
	guard(&waiting->lock);

	waiting->jobs = waiting->jobs ?: g_hash_table_new(NULL, NULL);
	*job = (struct counted_job){ waiting,
				     process,
				     last_job_of(waiting, process),
				     { .is_of_job = true, .before = so_far } };
	g_hash_table_insert(waiting->jobs, GINT_TO_POINTER(process), job);
	waiting->job_count++;
	return job;
}

void counted_job_end(struct counted_job *job)
{
	struct waiting *waiting = job->waiting;
	guard(&waiting->lock);
	struct counted_job *last = last_job_of(waiting, job->process), **link = &last;

	while (*link != job)
		link = &(*link)->earlier;
	*link = job->earlier;
	if (last)
		g_hash_table_insert(waiting->jobs, GINT_TO_POINTER(job->process), last);
	else
		g_hash_table_remove(waiting->jobs, GINT_TO_POINTER(job->process));
	waiting->job_count--;
	tally_clear(&job->tally);
	g_free(job);
}
