/* Programs on both sides of the mount work on one file, by locks or through mappings. */
#include <fcntl.h>
#include <sqlite3.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "fs/base/cleanup.h"
#include "tests/maintain/scene.h"

TestSuite(coherence, .timeout = 60);

enum { PAGE = 4096 };

enum way { BY_FLOCK, BY_RECORD, WAYS };

/* The owner is the open file, so that one process can play both sides. */
static int try_range(int fd, short type, off_t start, off_t length)
{
	return fcntl(fd, F_OFD_SETLK,
		     &(struct flock){ .l_type = type, .l_start = start, .l_len = length });
}

static void lock(int fd, enum way way)
{
	must(way == BY_FLOCK ? flock(fd, LOCK_EX | LOCK_NB) : try_range(fd, F_WRLCK, 0, 0));
}

static void unlock(int fd, enum way way)
{
	must(way == BY_FLOCK ? flock(fd, LOCK_UN) : try_range(fd, F_UNLCK, 0, 0));
}

static uint8_t byte_at(int fd, off_t offset)
{
	uint8_t byte;

	cr_assert_eq(must(pread(fd, &byte, 1, offset)), 1);
	return byte;
}

static volatile uint8_t *map(int fd, size_t size_bytes)
{
	void *bytes = mmap(NULL, size_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	cr_assert_neq(bytes, MAP_FAILED, "%s", strerror(errno));
	return bytes;
}

/* A file of zeros, opened on each side. */
struct sides {
	int ours, theirs;
};

static void sides_close(struct sides *sides)
{
	clear_fd(&sides->ours);
	clear_fd(&sides->theirs);
}

#define auto_sides __attribute__((cleanup(sides_close))) struct sides

static struct sides open_sides(struct rig *rig, const char *name, off_t size_bytes)
{
	int theirs = must(open(in_dataset(rig, "%s", name), O_RDWR | O_CREAT, 0644));

	must(ftruncate(theirs, size_bytes));
	if (!rig->daemon)
		rig_mount(rig, NULL);
	return (struct sides){ must(open(in_mount(rig, "%s", name), O_RDWR)), theirs };
}

Test(coherence, a_lock_brings_the_bytes_and_the_size_that_the_last_holder_left)
{
	auto_rig rig = rig_new();
	auto_sides file = open_sides(rig, "file", 1);
	volatile uint8_t *mapped = map(file.ours, 64 * PAGE);
	struct stat status;

	for (uint8_t round = 1; round < 20; round++) {
		enum way way = round % WAYS;

		lock(file.theirs, way);
		must(pwrite(file.theirs, &round, 1, 0));
		must(pwrite(file.theirs, &round, 1, round * PAGE));
		unlock(file.theirs, way);
		lock(file.ours, way);
		cr_assert_eq(mapped[round * PAGE], round, "a mapping reaches the new end unasked");
		cr_assert_eq(byte_at(file.ours, 0), round);
		must(fstat(file.ours, &status));
		cr_assert_eq(status.st_size, round * PAGE + 1);
		unlock(file.ours, way);
	}
	munmap((void *)mapped, 64 * PAGE);
}

/* An open through /proc has no lookup, so the file grows between the two. */
Test(coherence, a_lock_brings_a_mapping_the_size_that_its_open_already_saw)
{
	auto_rig rig = rig_new();
	auto_fd theirs = must(open(in_dataset(rig, "file"), O_RDWR | O_CREAT, 0644));

	must(ftruncate(theirs, PAGE));
	rig_mount(rig, NULL);
	auto_fd found = must(open(in_mount(rig, "file"), O_PATH));

	must(pwrite(theirs, "x", 1, 2 * PAGE));
	must(fsync(theirs));
	auto_fd ours = must(open(rig_text(rig, "/proc/self/fd/%d", found), O_RDWR));
	volatile uint8_t *bytes = map(ours, 3 * PAGE);

	lock(ours, BY_FLOCK);
	cr_assert_eq(bytes[2 * PAGE], 'x');
	munmap((void *)bytes, 3 * PAGE);
}

Test(coherence, a_lock_brings_them_past_the_stores_copies)
{
	auto_rig rig = rig_new();
	/* Samba tells its clients nothing of what its own machine's programs write. */
	const char *served = rig_text(rig, "%s/file", share_is_smb() ? rig->dataset : rig->server);

	file_put(served, "1");
	file_settle(served);
	rig_mount(rig, "keep=always,trust=mtime");
	auto_fd ours = must(open(in_mount(rig, "file"), O_RDONLY));

	cr_assert_eq(byte_at(ours, 0), '1');
	cr_assert(within(10, rig_stat(rig, "store.kept_bytes") == 1));
	file_put(served, "2");
	must(try_range(ours, F_RDLCK, 0, 0));
	cr_assert_eq(byte_at(ours, 0), '2');
}

Test(coherence, giving_a_lock_up_writes_back_a_mapping)
{
	auto_rig rig = rig_new();
	auto_sides file = open_sides(rig, "file", PAGE);
	volatile uint8_t *mapped = map(file.ours, PAGE);

	for (enum way way = 0; way < WAYS; way++) {
		lock(file.ours, way);
		mapped[0]++;
		unlock(file.ours, way);
		cr_assert_eq(byte_at(file.theirs, 0), mapped[0]);
	}
	/* Another descriptor's lock ends with its close, for which the kernel sends no FLUSH. */
	int reader = must(open(in_mount(rig, "file"), O_RDONLY));

	if (!share_kind()) { /* where it would have to be open for writing */
		must(flock(reader, LOCK_EX));
		mapped[0] = 9;
		clear_fd(&reader);
		must(flock(file.theirs, LOCK_EX));
		cr_assert_eq(byte_at(file.theirs, 0), 9);
	}
	clear_fd(&reader);
	munmap((void *)mapped, PAGE);
}

Test(coherence, giving_it_up_waits_for_a_write_back_that_has_begun)
{
	enum { PAGES = 512 };
	auto_rig rig = rig_new();
	auto_sides sides = open_sides(rig, "file", PAGES * PAGE);

	for (uint8_t round = 1; round <= 10; round++) {
		lock(sides.ours, BY_FLOCK);
		volatile uint8_t *bytes = map(sides.ours, PAGES * PAGE);

		for (int page = 0; page < PAGES; page++)
			bytes[page * PAGE] = round;
		munmap((void *)bytes, PAGES * PAGE);
		unlock(sides.ours, BY_FLOCK);
		for (int page = PAGES; page--;)
			cr_assert_eq(byte_at(sides.theirs, page * PAGE), round);
	}
}

Test(coherence, a_lock_on_one_file_serves_for_another)
{
	auto_rig rig = rig_new();
	auto_sides guard = open_sides(rig, "lock", 0);
	auto_sides file = open_sides(rig, "file", PAGE);
	volatile uint8_t *mapped = map(file.ours, PAGE);

	for (int round = 0; round < 10; round++) {
		lock(guard.ours, round % WAYS);
		mapped[0]++;
		unlock(guard.ours, round % WAYS);
		lock(guard.theirs, round % WAYS);
		must(pwrite(file.theirs, &(uint8_t){ byte_at(file.theirs, 0) + 1 }, 1, 0));
		unlock(guard.theirs, round % WAYS);
	}
	munmap((void *)mapped, PAGE);
	cr_assert_eq(byte_at(file.theirs, 0), 20);
}

Test(coherence, mappings_on_both_sides_lose_no_store_to_one_page)
{
	enum { ROUNDS = 200 };
	auto_rig rig = rig_new();
	auto_sides file = open_sides(rig, "file", PAGE);
	volatile uint8_t *ours = map(file.ours, PAGE), *theirs = map(file.theirs, PAGE);

	for (int i = 0; i < ROUNDS; i++) {
		ours[2 * i] = 1;
		theirs[2 * i + 1] = 2;
		if (i % 7 == 0 && i < 50)
			must(msync((void *)ours, PAGE, MS_SYNC));
	}
	must(msync((void *)ours, PAGE, MS_SYNC));
	for (int i = 0; i < 2 * ROUNDS; i++)
		cr_assert_eq(theirs[i], 1 + i % 2, "byte %d", i);
	theirs[0] = 3; /* to a page that is dirty already, so no time shows it */
	cr_assert(within(share_kind() ? 5 : 1, ours[0] == 3 && ours[2 * ROUNDS - 1] == 2));
	munmap((void *)ours, PAGE);
	munmap((void *)theirs, PAGE);
}

/* Leaves the first page dirty in the kernel, with its twin's contents forgotten and no change in
 * the dataset for the watcher to see. */
static void store_long_before_writing_back(struct rig *rig, volatile uint8_t *ours)
{
	auto_fd other = must(open(in_mount(rig, "other"), O_RDWR));
	g_autofree char *bytes = g_malloc(8 * MIB);

	memset((void *)(ours + 1000), 1, PAGE - 1000);
	cr_assert_eq(must(read(other, bytes, 8 * MIB)), 8 * MIB);
}

Test(coherence, an_old_page_is_merged_or_else_refused)
{
	auto_rig rig = rig_new();

	file_fill(in_dataset(rig, "other"), 8 * MIB, 1);
	file_fill(in_dataset(rig, "ends"), PAGE, 2);
	file_fill(in_dataset(rig, "mixed"), PAGE, 3);
	/* With the cache trusted, nothing is written back before it is asked for. */
	rig_mount(rig, "trust=mtime");
	for (const char *const *name = WORDS("ends", "mixed"); *name; name++) {
		bool is_mixed = g_str_equal(*name, "mixed");
		auto_sides file = open_sides(rig, *name, PAGE);
		volatile uint8_t *ours = map(file.ours, PAGE);

		store_long_before_writing_back(rig, ours);
		rig_freeze(rig);
		must(pwrite(file.theirs, "\2\2\2", 3, is_mixed ? 2000 : 997));
		rig_thaw(rig);
		int error = msync((void *)ours, PAGE, MS_SYNC) ? errno : 0;

		munmap((void *)ours, PAGE);
		cr_assert_eq(byte_at(file.theirs, is_mixed ? 2001 : 998), 2, "theirs stays");
		cr_assert(error ? is_mixed && error == EIO : byte_at(file.theirs, 3000) == 1);
	}
}

Test(coherence, a_shared_lock_with_a_writable_mapping_keeps_the_other_side_out)
{
	auto_rig rig = rig_new();
	auto_sides file = open_sides(rig, "file", PAGE);
	auto_fd second = must(open(in_mount(rig, "file"), O_RDWR));

	/* Without a mapping, the two sides share. */
	must(try_range(file.ours, F_RDLCK, 100, 1));
	must(try_range(file.theirs, F_RDLCK, 100, 1));
	volatile uint8_t *mapped = map(file.ours, PAGE);

	must_fail(try_range(file.ours, F_WRLCK, 0, 1), EAGAIN);
	must(try_range(file.theirs, F_UNLCK, 0, 0));
	must(try_range(file.ours, F_WRLCK, 0, 1));
	must(try_range(file.ours, F_UNLCK, 0, 1));
	cr_assert_lt(try_range(file.theirs, F_RDLCK, 100, 1), 0);
	must(try_range(second, F_RDLCK, 100, 1));
	mapped[0] = 7;
	must(try_range(file.ours, F_UNLCK, 0, 0));
	cr_assert_lt(try_range(file.theirs, F_RDLCK, 200, 1), 0);
	must(try_range(second, F_UNLCK, 0, 0));
	must(try_range(file.theirs, F_WRLCK, 0, 0));
	cr_assert_eq(byte_at(file.theirs, 0), 7);
	munmap((void *)mapped, PAGE);
}

/* As LMDB does: a shared lock, then a mapping with a mutex in it, and no further lock. */
Test(coherence, who_joins_such_a_program_is_refused_or_waits_on_a_local_disk)
{
	auto_rig rig = rig_new();
	auto_sides file = open_sides(rig, "file", PAGE);
	volatile uint8_t *theirs = map(file.theirs, PAGE);

	must(fcntl(file.theirs, F_SETLK, &(struct flock){ .l_type = F_RDLCK, .l_len = 1 }));
	must_fail(try_range(file.ours, F_RDLCK, 0, 1), EAGAIN);
	must(fcntl(file.theirs, F_SETLK, &(struct flock){ .l_type = F_UNLCK }));

	/* This kind of lock names no process, so its holder's mappings are not known. */
	must(try_range(file.theirs, F_RDLCK, 0, 1));
	pid_t joiner = fork_child();

	if (!joiner) {
		munmap((void *)theirs, PAGE);
		_exit(try_range(file.ours, F_RDLCK, 0, 1) ? 1 : *map(file.ours, PAGE));
	}
	cr_assert_not(within(0.5, waitpid(joiner, NULL, WNOHANG)));
	theirs[0] = 42;
	must(try_range(file.theirs, F_UNLCK, 0, 0));
	cr_assert_eq(await_exit(joiner), 42);
	munmap((void *)theirs, PAGE);
}

enum { ROWS = 30 };

/* Its exit status is how many rows it has committed. */
static pid_t start_inserting(const char *path)
{
	pid_t child = fork_child();
	sqlite3 *database;
	int count = 0;

	if (child)
		return child;
	sqlite3_open(path, &database);
	sqlite3_busy_timeout(database, 20000);
	for (int64_t began_ns = monotonic_ns();
	     count < ROWS && monotonic_ns() - began_ns < 40 * NS_PER_S; sleep_ns(2 * NS_PER_MS))
		count += !sqlite3_exec(
			database, "PRAGMA synchronous=OFF; INSERT INTO t VALUES (zeroblob(5000))",
			NULL, NULL, NULL);
	sqlite3_close(database);
	_exit(count);
}

static int copy_answer(void *answer, int count G_GNUC_UNUSED, char **values,
		       char **names G_GNUC_UNUSED)
{
	*(const char **)answer = g_intern_string(values[0]);
	return 0;
}

static const char *ask(const char *path, const char *sql)
{
	const char *answer = "";
	sqlite3 *database;

	sqlite3_open(path, &database);
	sqlite3_busy_timeout(database, 5000);
	cr_assert_not(sqlite3_exec(database, sql, copy_answer, &answer, NULL), "%s",
		      sqlite3_errmsg(database));
	sqlite3_close(database);
	return answer;
}

static void share_a_database(const char *journal)
{
	auto_rig rig = rig_new();
	const char *sides[] = { in_mount(rig, "db"), in_dataset(rig, "db") };

	ask(sides[1], rig_text(rig, "PRAGMA journal_mode=%s; CREATE TABLE t(b)", journal));
	rig_mount(rig, NULL);
	/* Both inside, and then each side first. */
	for (int round = 0; round < 3; round++) {
		pid_t first = start_inserting(sides[round == 1]);

		sleep_ns(30 * NS_PER_MS);
		cr_assert_eq(await_exit(start_inserting(sides[round == 2])), ROWS);
		cr_assert_eq(await_exit(first), ROWS);
		cr_assert_str_eq(ask(sides[1], "SELECT count(*) FROM t"),
				 rig_text(rig, "%d", 2 * ROWS * (round + 1)));
		cr_assert_str_eq(ask(sides[1], "PRAGMA integrity_check"), "ok");
	}
}

Test(coherence, sqlite_loses_no_row_with_a_journal)
{
	share_a_database("DELETE");
}

Test(coherence, sqlite_loses_no_row_with_a_write_ahead_log_on_a_local_disk)
{
	share_a_database("WAL");
}
