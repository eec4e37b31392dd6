/* What a mount asks of a real NFS server. These run only under tests/shares/serve. */
#include <fcntl.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "tests/maintain/scene.h"
#include "tests/support/sources.h"

enum { FILES = 100 };

TestSuite(nfs, .timeout = 60);

static const char *statistics(struct rig *rig)
{
	const char *ours = strstr(file_text("/proc/self/mountstats"),
				  rig_text(rig, "mounted on %s ", rig->dataset));

	return strstr(ours, "per-op statistics");
}

static double count_requests(struct rig *rig)
{
	g_auto(GStrv) lines = g_strsplit(statistics(rig), "\n", -1);
	double count = 0;

	for (char **line = lines + 1; strchr(*line, ':') && !g_str_has_prefix(*line, "device");
	     line++)
		count += g_ascii_strtod(strchr(*line, ':') + 1, NULL);
	return count;
}

static double requests_for(struct rig *rig, void (*work)(struct rig *rig, const char *top),
			   const char *top)
{
	must_run("mount", "-o", "remount",
		 rig->dataset); /* which drops the client's unused inodes */
	double before = count_requests(rig);

	work(rig, top);
	return count_requests(rig) - before;
}

static void write_in_pieces(struct rig *rig, const char *top)
{
	auto_fd fd = must(open(rig_text(rig, "%s/frame", top), O_WRONLY | O_CREAT | O_TRUNC, 0644));

	for (int i = 0; i < 300; i++)
		must(write(fd, (char[4096]){ 1 }, 4096));
}

Test(nfs, small_writes_are_gathered)
{
	auto_rig rig = rig_new();
	double bare = requests_for(rig, write_in_pieces, rig->dataset);

	rig_mount(rig, "allow_other");
	cr_assert_leq(requests_for(rig, write_in_pieces, rig->mountpoint), bare + 20);
}

/* The client knows from the server's answers that nobody else has written. */
Test(nfs, what_was_written_is_not_downloaded_even_without_metadata_ttl)
{
	auto_rig rig = rig_new();

	rig_mount(rig, NULL);
	write_in_pieces(rig, rig->mountpoint);
	file_put(in_mount(rig, "small"), "text");
	assert_same_bytes(in_mount(rig, "frame"), rig_text(rig, "%s/frame", rig->server));
	cr_assert_str_eq(file_text(in_mount(rig, "small")), "text");
	cr_assert(g_str_has_prefix(strstr(statistics(rig), " READ: "), " READ: 0 "));
}

static void read_files(struct rig *rig, const char *top)
{
	for (int i = 0; i < FILES; i++)
		cr_assert_str_eq(file_text(rig_text(rig, "%s/tiles/%d", top, i)), "a tile");
}

Test(nfs, a_first_job_asks_little_more_than_bare_and_a_second_once_for_each_open)
{
	auto_rig rig = rig_new();

	for (int i = 0; i < FILES; i++)
		file_put(rig_text(rig, "%s/tiles/%d", rig->server, i), "a tile");
	file_settle(rig_text(rig, "%s/tiles/%d", rig->server, FILES - 1));
	double bare = requests_for(rig, read_files, rig->dataset);

	rig_mount(rig, "keep=always,device=cloud");
	cr_assert_leq(requests_for(rig, read_files, rig->mountpoint), 1.4 * bare);
	rig_remount(rig, "keep=always,device=cloud");
	read_files(rig, rig->mountpoint);
	double before = count_requests(rig);

	read_files(rig, rig->mountpoint);
	cr_assert_leq(count_requests(rig) - before, 1.1 * FILES);
	assert_stat(rig, "reads.dataset_bytes", ==, 0);

	/* That one request is a real check. */
	file_put(rig_text(rig, "%s/tiles/1", rig->server), "edited");
	file_put(rig_text(rig, "%s/new", rig->server), "replaced");
	must(rename(rig_text(rig, "%s/new", rig->server),
		    rig_text(rig, "%s/tiles/2", rig->server)));
	cr_assert_str_eq(file_text(in_mount(rig, "tiles/1")), "edited");
	cr_assert_str_eq(file_text(in_mount(rig, "tiles/2")), "replaced");
}

static void read_files_and_miss_some(struct rig *rig, const char *top)
{
	read_files(rig, top);
	for (int i = 0; i < FILES; i++)
		must_fail(access(rig_text(rig, "%s/tiles/missing%d", top, i), F_OK), ENOENT);
}

Test(nfs, with_metadata_ttl_a_second_job_asks_for_each_folder)
{
	auto_rig rig = rig_new();

	for (int i = 0; i < FILES; i++)
		file_put(rig_text(rig, "%s/tiles/%d", rig->server, i), "a tile");
	file_settle(rig_text(rig, "%s/tiles/%d", rig->server, FILES - 1));
	rig_mount(rig, "keep=always,device=cloud,metadata_ttl=1h");
	read_files(rig, rig->mountpoint);
	rig_unmount(rig);
	must_run("mount", "-o", "remount", rig->dataset);
	double before = count_requests(rig);
	rig_mount(rig, "keep=always,device=cloud,metadata_ttl=1h");
	read_files_and_miss_some(rig, rig->mountpoint);
	cr_assert_leq(count_requests(rig) - before, 20);
}

/* The client would believe its attributes for longer, and the folder itself does not change. */
Test(nfs, a_new_listing_checks_every_file_of_a_large_folder_in_a_few_requests)
{
	auto_rig rig = rig_new();
	struct stat status;

	for (int i = 0; i < 15 * FILES; i++)
		file_put(rig_text(rig, "%s/tiles/%d", rig->server, i), "a tile");
	rig_mount(rig, "metadata_ttl=1h");
	must(stat(in_mount(rig, "tiles/0"), &status));
	g_dir_close(g_dir_open(in_mount(rig, "tiles"), 0, NULL));
	rig_unmount(rig);
	for (int i = 0; i < 15 * FILES; i++)
		must(truncate(rig_text(rig, "%s/tiles/%d", rig->server, i), 1));
	double before = count_requests(rig);

	rig_mount(rig, "metadata_ttl=1h");
	for (int i = 0; i < 15 * FILES; i++) {
		must(stat(in_mount(rig, "tiles/%d", i), &status));
		cr_assert_eq(status.st_size, 1);
	}
	cr_assert_leq(count_requests(rig) - before, FILES);
}

Test(nfs, a_file_that_was_closed_and_removed_leaves_its_folder_empty)
{
	auto_rig rig = rig_new();

	rig_mount(rig, NULL);
	for (int i = 0; i < 50; i++) {
		file_put(in_mount(rig, "folder/file"), "text");
		file_text(in_mount(rig, "folder/file"));
		must(unlink(in_mount(rig, "folder/file")));
		must(rmdir(in_mount(rig, "folder")));
	}
}

Test(nfs, a_path_leads_into_an_inner_export)
{
	auto_rig rig = rig_new();
	const char *inner = rig_text(rig, "%s/inner", rig->server);

	mount_tmpfs(inner, 0);
	must_run("exportfs", "-o", "rw,no_root_squash,fsid=7,no_subtree_check",
		 rig_text(rig, "127.0.0.1:%s", inner));
	file_put(rig_text(rig, "%s/file", inner), "there");
	rig_mount(rig, NULL);
	cr_assert_str_eq(file_text(in_mount(rig, "inner/file")), "there");
}
