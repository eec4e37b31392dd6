#include "tests/mount/locking_actor.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/thread.h"

/* A file is an array of counters. */
enum { MAX_WORDS = 2048, LEAST_WORDS = 16, WORD_BYTES = 8, MAPPED_BYTES = MAX_WORDS * WORD_BYTES };

/* Each file has a protocol of its own. */
enum protocol {
	FLOCK,
	WHOLE_RECORD,
	WORD_RECORD, /* only the word is locked, so the two sides work in one page at once */
	LOCK_FILE,
	PROTOCOLS,
};

/* What the last holder left. Each value is guarded by the file's own lock. */
struct model {
	_Atomic uint64_t words[PROTOCOLS][MAX_WORDS];
	_Atomic uint32_t word_counts[PROTOCOLS];
	_Atomic long done_count; /* by both actors */
};

struct actor {
	struct model *model;
	const char *paths[PROTOCOLS], *lock_path;
	bool is_on_server; /* to which a client's flock is a record lock */
	uint32_t seed;
	long count, done;
	GRand *random;
	int fds[PROTOCOLS], lock_fd;
	uint64_t *mappings[PROTOCOLS];
};

static void close_file(struct actor *actor, enum protocol file)
{
	if (actor->fds[file] >= 0)
		munmap(actor->mappings[file], MAPPED_BYTES);
	clear_fd(&actor->fds[file]);
}

static void open_file(struct actor *actor, enum protocol file)
{
	actor->fds[file] = must(open(actor->paths[file], O_RDWR));
	actor->mappings[file] =
		mmap(NULL, MAPPED_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, actor->fds[file], 0);
	cr_assert_neq(actor->mappings[file], MAP_FAILED);
}

static void set_lock(const struct actor *actor, enum protocol file, short type, uint32_t word)
{
	struct flock range = { .l_type = type };

	if (file == WORD_RECORD)
		range = (struct flock){ .l_type = type,
					.l_start = word * WORD_BYTES,
					.l_len = WORD_BYTES };
	if (file == FLOCK && !actor->is_on_server)
		must(flock(actor->fds[file], type == F_UNLCK   ? LOCK_UN
					     : type == F_RDLCK ? LOCK_SH
							       : LOCK_EX));
	else if (!share_kind())
		must(fcntl(file == LOCK_FILE ? actor->lock_fd : actor->fds[file], F_OFD_SETLKW,
			   &range));
	else /* a share's client may wait for many seconds before it asks again */
		while (fcntl(file == LOCK_FILE ? actor->lock_fd : actor->fds[file], F_OFD_SETLK,
			     &range))
			cr_assert((errno == EAGAIN || errno == EACCES) && !usleep(500), "%s",
				  strerror(errno));
}

static void verify(const struct actor *actor, enum protocol file, const char *what, uint64_t found,
		   uint64_t expected)
{
	if (found != expected)
		cr_assert_fail("seed %u, operation %ld: the %s of %s is %" PRIu64 ", not %" PRIu64,
			       actor->seed, actor->done, what, actor->paths[file], found, expected);
}

static void resize(struct actor *actor, enum protocol file)
{
	uint32_t count = g_rand_int_range(actor->random, LEAST_WORDS, MAX_WORDS + 1);

	must(ftruncate(actor->fds[file], count * WORD_BYTES));
	for (uint32_t word = count; word < actor->model->word_counts[file]; word++)
		actor->model->words[file][word] = 0;
	actor->model->word_counts[file] = count;
}

static void operate(struct actor *actor)
{
	enum protocol file = g_rand_int_range(actor->random, 0, PROTOCOLS);
	int choice = g_rand_int_range(actor->random, 0, 100);
	bool writes = choice < 80, is_mapped = choice % 2;
	uint32_t word = g_rand_int_range(actor->random, 0, LEAST_WORDS);
	struct stat status;
	uint64_t value = 0;

	if (actor->fds[file] < 0)
		open_file(actor, file);
	set_lock(actor, file, writes ? F_WRLCK : F_RDLCK, word);
	uint32_t count = actor->model->word_counts[file];

	if (file != WORD_RECORD && choice % 3 == 0)
		word = count - 1 - word;
	if (is_mapped)
		value = actor->mappings[file][word];
	else
		verify(actor, file, "count read",
		       must(pread(actor->fds[file], &value, WORD_BYTES, word * WORD_BYTES)),
		       WORD_BYTES);
	verify(actor, file, "word", value, actor->model->words[file][word]);
	must(fstat(actor->fds[file], &status));
	verify(actor, file, "size", status.st_size, count * WORD_BYTES);
	if (writes)
		actor->model->words[file][word] = ++value;
	if (writes && is_mapped)
		actor->mappings[file][word] = value;
	else if (writes)
		must(pwrite(actor->fds[file], &value, WORD_BYTES, word * WORD_BYTES));
	if (choice < 8 && file != WORD_RECORD)
		resize(actor, file);
	/* Closing the file ends its lock too. */
	if (choice % 16 || file == LOCK_FILE)
		set_lock(actor, file, F_UNLCK, word);
	if (choice % 16 == 0)
		close_file(actor, file);
}

static void *act(void *context)
{
	struct actor *actor = context;

	actor->random = g_rand_new_with_seed(actor->seed);
	actor->lock_fd = must(open(actor->lock_path, O_RDWR));
	for (enum protocol file = 0; file < PROTOCOLS; file++)
		actor->fds[file] = -1;
	for (; actor->done < actor->count; actor->done++) {
		/* The mount is the slower side, and has to meet the other all the way. */
		while (actor->done > actor->model->done_count - actor->done + 8)
			sleep_ns(20 * NS_PER_US);
		operate(actor);
		actor->model->done_count++;
	}
	for (enum protocol file = 0; file < PROTOCOLS; file++)
		close_file(actor, file);
	close(actor->lock_fd);
	g_rand_free(actor->random);
	return NULL;
}

void play_under_locks(struct rig *rig, uint32_t seed, long count)
{
	g_autofree struct model *model = g_new0(struct model, 1);
	bool uses_server = share_kind();
	struct actor inside = { model, .lock_path = in_mount(rig, "lock"), .seed = 2 * seed,
				.count = count / 2 };
	struct actor outside = { model, .lock_path = in_dataset(rig, "lock"),
				 .is_on_server = uses_server, .seed = 2 * seed + 1,
				 .count = count / 2 };

	file_put(outside.lock_path, "");
	for (enum protocol file = 0; file < PROTOCOLS; file++) {
		/* No share keeps one file fresh by a lock on another. */
		const char *folder = uses_server && file != LOCK_FILE ? rig->server : rig->dataset;

		inside.paths[file] = in_mount(rig, "%d", file);
		outside.paths[file] = rig_text(rig, "%s/%d", folder, file);
		file_put(outside.paths[file], "");
		must(truncate(outside.paths[file], LEAST_WORDS * WORD_BYTES));
		model->word_counts[file] = LEAST_WORDS;
	}
	pthread_t thread = thread_start("outside", act, &outside);

	act(&inside);
	pthread_join(thread, NULL);
	for (enum protocol file = 0; file < PROTOCOLS; file++) {
		g_autofree uint64_t *words = NULL;
		size_t size_bytes;

		cr_assert(g_file_get_contents(outside.paths[file], (char **)&words, &size_bytes,
					      NULL));
		verify(&outside, file, "last size", size_bytes,
		       model->word_counts[file] * WORD_BYTES);
		for (uint32_t word = 0; word < model->word_counts[file]; word++)
			verify(&outside, file, "last word", words[word], model->words[file][word]);
	}
}
