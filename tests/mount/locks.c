/* Locks hold between the mount's users, and against the dataset's. */
#include <fcntl.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "tests/support/rig.h"

TestSuite(locks, .timeout = 60);

static int lock_range(int fd, int command, short type, off_t start)
{
	return fcntl(fd, command, &(struct flock){ .l_type = type, .l_start = start, .l_len = 10 });
}

/* Whether another process can take a write lock there at once. */
static bool is_free(const char *path, off_t start)
{
	pid_t child = fork_child();

	if (!child)
		_exit(lock_range(open(path, O_RDWR), F_SETLK, F_WRLCK, start) ? errno : 0);
	int error = await_exit(child);

	cr_assert(!error || error == EAGAIN, "%s", strerror(error));
	return !error;
}

static struct rig *rig_with_file(void)
{
	struct rig *rig = rig_new();

	file_put(in_dataset(rig, "file"), "text");
	rig_mount(rig, NULL);
	return rig;
}

/* On a share, an exclusive flock needs a descriptor for writing. */
static int flock_mode(void)
{
	return share_kind() ? O_RDWR : O_RDONLY;
}

Test(locks, flock_belongs_to_the_open_file)
{
	auto_rig rig = rig_with_file();
	auto_fd second = must(open(in_mount(rig, "file"), flock_mode()));
	auto_fd outside = must(open(in_dataset(rig, "file"), flock_mode()));

	for (int i = 0; i < 20; i++) {
		auto_fd first = must(open(in_mount(rig, "file"), flock_mode()));

		must(flock(first, LOCK_EX | LOCK_NB));
		/* An SMB client says one or the other, depending on whether it has a lease. */
		cr_assert_eq(flock(outside, LOCK_SH | LOCK_NB), -1);
		cr_assert(errno == EWOULDBLOCK || (share_is_smb() && errno == EACCES));
		if (!i)
			must_fail(flock(second, LOCK_SH | LOCK_NB), EWOULDBLOCK);
	}
	must(flock(second, LOCK_SH | LOCK_NB));
	must(flock(outside, LOCK_SH | LOCK_NB));
	must_fail(flock(second, LOCK_EX | LOCK_NB), EWOULDBLOCK);
}

Test(locks, record_locks_belong_to_the_process)
{
	auto_rig rig = rig_with_file();
	const char *file = in_mount(rig, "file");
	auto_fd reader = must(open(file, O_RDONLY));
	auto_fd writer = must(open(file, O_RDWR));

	must(lock_range(reader, F_SETLK, F_RDLCK, 0));
	must(lock_range(writer, F_SETLK, F_WRLCK, 0));
	cr_assert(!is_free(file, 5) && !is_free(in_dataset(rig, "file"), 5));
	cr_assert(is_free(file, 10));
	must(lock_range(reader, F_SETLK, F_UNLCK, 0));
	cr_assert(is_free(file, 5));
	must(lock_range(writer, F_SETLK, F_WRLCK, 0));
	close(must(open(file, O_RDONLY)));
	cr_assert(is_free(in_dataset(rig, "file"), 5), "closing any descriptor drops them");
}

Test(locks, the_holder_is_named)
{
	auto_rig rig = rig_with_file();
	auto_fd fd = must(open(in_mount(rig, "file"), O_RDWR));
	struct flock found;
	pid_t holder = fork_child();

	if (!holder)
		_exit(lock_range(fd, F_SETLK, F_WRLCK, 20) ?: pause());
	cr_assert(within(10, (found = (struct flock){ .l_type = F_RDLCK },
			      !fcntl(fd, F_GETLK, &found) && found.l_type == F_WRLCK)));
	cr_assert(found.l_start == 20 && found.l_len == 10 && found.l_pid == holder);
	kill(holder, SIGKILL);
	await_exit(holder);
	must(lock_range(fd, F_SETLK, F_WRLCK, 20));
}

Test(locks, an_open_file_description_lock_ends_with_its_file)
{
	auto_rig rig = rig_with_file();
	auto_fd first = must(open(in_mount(rig, "file"), O_RDWR));
	auto_fd second = must(open(in_mount(rig, "file"), O_RDWR));

	must(lock_range(first, F_OFD_SETLK, F_WRLCK, 0));
	must_fail(lock_range(second, F_OFD_SETLK, F_WRLCK, 0), EAGAIN);
	clear_fd(&first);
	must(lock_range(second, F_OFD_SETLKW, F_WRLCK, 0));
}

static void *wait_for_shared_lock(void *path)
{
	auto_fd fd = open(path, O_RDONLY);

	return GINT_TO_POINTER(flock(fd, LOCK_SH) ? errno : 0);
}

static unsigned count_threads(struct rig *rig)
{
	struct stat status;

	must(stat(rig_text(rig, "/proc/%d/task", rig->daemon), &status));
	return (unsigned)status.st_nlink - 2;
}

Test(locks, more_waiters_than_workers_starve_nobody)
{
	auto_rig rig = rig_with_file();
	auto_fd outside = must(open(in_dataset(rig, "file"), flock_mode()));
	pthread_t waiters[200];

	must(flock(outside, LOCK_EX));
	for (size_t i = 0; i < G_N_ELEMENTS(waiters); i++)
		cr_assert_not(pthread_create(&waiters[i], NULL, wait_for_shared_lock,
					     (void *)in_mount(rig, "file")));
	cr_assert(within(20, count_threads(rig) > G_N_ELEMENTS(waiters)));
	/* SMB's locks are mandatory, so it is another file that is read. */
	file_put(in_dataset(rig, "other"), "text");
	cr_assert_str_eq(file_text(in_mount(rig, "other")), "text");
	cr_assert(share_is_smb() || g_str_equal(file_text(in_mount(rig, "file")), "text"));
	clear_fd(&outside);
	for (size_t i = 0; i < G_N_ELEMENTS(waiters); i++) {
		void *error;

		pthread_join(waiters[i], &error);
		cr_assert_null(error);
	}
}

static void on_alarm(int number)
{
	(void)number;
}

Test(locks, a_signal_ends_the_wait)
{
	auto_rig rig = rig_with_file();
	auto_fd fd = must(open(in_mount(rig, "file"), O_RDWR));

	must(lock_range(fd, F_SETLK, F_WRLCK, 0));
	pid_t waiter = fork_child();

	if (!waiter) {
		sigaction(SIGALRM, &(struct sigaction){ .sa_handler = on_alarm }, NULL);
		ualarm(20000, 20000);
		_exit(lock_range(fd, F_SETLKW, F_WRLCK, 0) ? errno : 0);
	}
	cr_assert_eq(await_exit(waiter), EINTR);
}
