/* .huddlefs/job, and whose counters a reader of the stats is shown. */
#include <fcntl.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/figures.h"
#include "tests/maintain/scene.h"

TestSuite(counted_jobs, .timeout = 60);

/* Each file has a bit of its own in a sum of bytes. */
static void mount_files(struct rig *rig, const char *options)
{
	for (uint32_t i = 0; i < 4; i++)
		file_fill(in_dataset(rig, "folder%u/file", i), 1U << i, i);
	rig_mount(rig, options);
}

static int begin_job(struct rig *rig)
{
	return must(open(in_mount(rig, ".huddlefs/job"), O_RDONLY | O_CLOEXEC));
}

static void *read_file(void *path)
{
	g_autofree char *text = NULL;

	g_file_get_contents(path, &text, NULL, NULL);
	return NULL;
}

Test(counted_jobs, a_job_has_its_threads_and_descendants_until_it_is_closed)
{
	auto_rig rig = rig_new();

	mount_files(rig, NULL);
	file_text(in_mount(rig, "folder0/file"));
	auto_fd job = begin_job(rig);

	assert_stat(rig, "job", ==, true);
	assert_stat(rig, "waiting.seconds", ==, 0);
	assert_stat(rig, "dataset_device.bytes_read", ==, 0);
	g_thread_join(g_thread_new(NULL, read_file, (char *)in_mount(rig, "folder1/file")));
	assert_stat(rig, "reads.dataset_bytes", ==, 2);
	cr_assert_str_eq(stat_text(rig, "reads.folders.0.path"), "folder1");
	must_run("sh", "-c", "(cksum \"$0\"; true); true", in_mount(rig, "folder2/file"));
	assert_stat(rig, "reads.dataset_bytes", ==, 6);
	assert_stat(rig, "waiting.seconds", >, 0);
	assert_contains(must_run("cat", in_mount(rig, ".huddlefs/control")), "in this job");
	clear_fd(&job);
	cr_assert(within(10, !rig_stat(rig, "job")));
	assert_stat(rig, "reads.dataset_bytes", ==, 7);
}

/* What a shell sees that begins a job, has one file read, and looks at the stats. */
static json_t *stats_of_shell(struct rig *rig, uid_t user, const char *path)
{
	const char *script = "cd \"$0\" && exec 3<.huddlefs/job && cksum \"$1\" >/dev/null && "
			     "cat .huddlefs/stats.json";

	return json_loads(output_of(run_as(user, "sh", "-c", script, rig->mountpoint, path)), 0,
			  NULL);
}

Test(counted_jobs, an_inner_job_sees_its_own_and_counts_for_the_outer)
{
	auto_rig rig = rig_new();

	mount_files(rig, NULL);
	auto_fd outer = begin_job(rig);

	file_text(in_mount(rig, "folder0/file"));
	auto_fd middle = begin_job(rig);

	file_text(in_mount(rig, "folder1/file"));
	json_auto_t *inner = stats_of_shell(rig, 0, "folder2/file");

	cr_assert_eq(number_at(inner, "reads.dataset_bytes"), 4);
	assert_stat(rig, "reads.dataset_bytes", ==, 6);
	clear_fd(&middle);
	cr_assert(within(10, rig_stat(rig, "reads.dataset_bytes") == 7));
	assert_stat(rig, "job", ==, true);
}

Test(counted_jobs, a_job_does_not_count_what_is_read_beside_it)
{
	auto_rig rig = rig_new();
	const char *pipe_path = in_scratch(rig, "pipe");
	const char *script = "exec 3<\"$0/.huddlefs/job\"; read -r _ <\"$1\"; "
			     "grep -q '\"dataset_bytes\": 0' \"$0/.huddlefs/stats.json\"";

	mount_files(rig, NULL);
	must(mkfifo(pipe_path, 0600));
	pid_t child = fork_child();

	if (!child)
		_exit(execlp("sh", "sh", "-c", script, rig->mountpoint, pipe_path, NULL));
	auto_fd go = must(open(pipe_path, O_WRONLY));

	file_text(in_mount(rig, "folder3/file"));
	assert_stat(rig, "job", ==, false);
	assert_stat(rig, "reads.dataset_bytes", ==, 8);
	clear_fd(&go);
	cr_assert_eq(await_exit(child), 0);
}

Test(counted_jobs, another_user_can_begin_one_and_is_shown_no_names)
{
	require_root();
	auto_rig rig = rig_new();

	must(chmod(rig->root, 0755));
	mount_files(rig, "allow_other");
	json_auto_t *stats = stats_of_shell(rig, NOBODY, "folder1/file");
	g_autofree char *text = json_dumps(stats, 0);

	cr_assert_eq(number_at(stats, "reads.dataset_bytes"), 2);
	cr_assert_null(strstr(text, "folder1"));
}
