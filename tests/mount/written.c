/* Reading back what was written to a share. The tests look at its server's side. */
#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "tests/kept/watch.h"
#include "tests/support/sources.h"

/* Filling would read the neighbours of a missed file, at any later moment. */
#define LONG_TTL "trust=mtime,metadata_ttl=1h,fill=0"

TestSuite(written, .timeout = 60);

#define on_server(rig, name) rig_text(rig, "%s/%s", (rig)->server, name)

static void mount_share(struct rig *rig, const char *options)
{
	require_root();
	rig->dataset = in_scratch(rig, "share");
	mount_sshfs(rig, rig->server, rig->dataset, "dir_cache=no");
	rig_mount(rig, options);
}

static void write_in_pieces(const char *path, size_t size_bytes, size_t piece_bytes)
{
	auto_fd fd = must(open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644));
	g_autofree uint8_t *bytes = g_malloc(size_bytes);

	for (size_t i = 0; i < size_bytes; i++)
		bytes[i] = (uint8_t)g_random_int();
	for (size_t done = 0; done < size_bytes;)
		done += (size_t)must(write(fd, bytes + done, MIN(piece_bytes, size_bytes - done)));
}

/* Whether reading a file reads on the server. It has to give the server's bytes. */
static bool is_downloaded(struct rig *rig, const char *name)
{
	must_run("cp", on_server(rig, name), in_scratch(rig, "expected"));
	auto_fd watch = watch_folder(rig->server, IN_ACCESS);

	assert_same_bytes(in_mount(rig, "%s", name), in_scratch(rig, "expected"));
	return count_events(watch);
}

/* Overwrites the first byte on the server, and leaves no trace in size or mtime. */
static void change_unseen(struct rig *rig, const char *name)
{
	auto_fd fd = must(open(on_server(rig, name), O_WRONLY));
	struct stat before;

	must(fstat(fd, &before));
	must(write(fd, "X", 1));
	must(futimens(fd, (struct timespec[]){ before.st_atim, before.st_mtim }));
}

static void put(struct rig *rig, const char *name, const char *text)
{
	auto_fd fd = must(open(in_mount(rig, "%s", name), O_WRONLY | O_CREAT | O_TRUNC, 0644));

	must(write(fd, text, strlen(text)));
}

static char first_byte(int fd)
{
	char byte;

	cr_assert_eq(must(pread(fd, &byte, 1, 0)), 1);
	return byte;
}

Test(written, is_not_downloaded_whatever_the_size_of_the_file_and_of_its_writes)
{
	static const size_t sizes[][2] = {
		{ 10, 10 }, { 4096, 4096 }, { 20000, 1000 }, { 300001, 8191 }, { 3000000, 1 << 20 }
	};
	auto_rig rig = rig_new();

	mount_share(rig, LONG_TTL);
	for (size_t i = 0; i < G_N_ELEMENTS(sizes); i++) {
		const char *name = rig_text(rig, "%zu", i);

		write_in_pieces(in_mount(rig, "%s", name), sizes[i][0], sizes[i][1]);
		cr_assert_not(is_downloaded(rig, name), "%zu bytes", sizes[i][0]);
	}
	write_in_pieces(in_mount(rig, "2"), 9000, 700);
	must(rename(in_mount(rig, "2"), in_mount(rig, "saved")));
	cr_assert_not(is_downloaded(rig, "saved"));
}

Test(written, is_downloaded_without_metadata_ttl_or_a_stamp_that_proves_something)
{
	const char *const ways[] = { "trust=mtime", "metadata_ttl=1h" };

	for (int i = 0; i < 2; i++) {
		auto_rig rig = rig_new();

		mount_share(rig, ways[i]);
		put(rig, "a", "ours");
		change_unseen(rig, "a");
		cr_assert_str_eq(file_text(in_mount(rig, "a")), "Xurs", "%s", ways[i]);
	}
}

Test(written, hides_another_machines_write_for_no_longer_than_metadata_ttl)
{
	auto_rig rig = rig_new();

	mount_share(rig, "trust=mtime,metadata_ttl=2s,keep=always");
	for (const char *const *name = WORDS("closed", "held"); *name; name++) {
		auto_fd fd = must(open(in_mount(rig, "%s", *name), O_WRONLY | O_CREAT, 0644));

		must(write(fd, "ours", 4));
		cr_assert(within(10, strlen(file_text(on_server(rig, *name))) == 4));
		change_unseen(rig, *name);
		must(write(fd, " again", 6));
	}
	auto_fd held = must(open(in_mount(rig, "held"), O_RDONLY));

	for (int i = 0; i < 20; i++, sleep_ns(100 * NS_PER_MS)) {
		file_text(in_mount(rig, "closed"));
		first_byte(held);
	}
	cr_assert_str_eq(file_text(in_mount(rig, "closed")), "Xurs again");
	cr_assert_eq(first_byte(held), 'X');
}

Test(written, hides_nothing_from_a_lock)
{
	auto_rig rig = rig_new();

	mount_share(rig, LONG_TTL);
	put(rig, "a", "ours");
	put(rig, "b", "ours");
	auto_fd locked = must(open(in_mount(rig, "a"), O_RDONLY));
	auto_fd other = must(open(in_mount(rig, "b"), O_RDONLY));

	cr_assert(first_byte(locked) == 'o' && first_byte(other) == 'o');
	change_unseen(rig, "a");
	change_unseen(rig, "b");
	must(flock(locked, LOCK_SH));
	cr_assert_eq(first_byte(locked), 'X');
	cr_assert_eq(first_byte(other), 'X');
}

Test(written, hides_no_change_that_size_or_mtime_show)
{
	auto_rig rig = rig_new();

	mount_share(rig, LONG_TTL);
	put(rig, "later", "ours");
	change_unseen(rig, "later");
	must_run("touch", "-d", "2020-01-01", on_server(rig, "later"));
	cr_assert_str_eq(file_text(in_mount(rig, "later")), "Xurs");

	int fd = must(open(in_mount(rig, "meanwhile"), O_WRONLY | O_CREAT, 0644));

	file_put(on_server(rig, "meanwhile"), "theirs, and longer");
	must(write(fd, "ours, ", 6));
	must(close(fd));
	cr_assert(is_downloaded(rig, "meanwhile"));
}

Test(written, gives_way_to_every_other_change_through_the_mount)
{
	auto_rig rig = rig_new();

	mount_share(rig, LONG_TTL);
	put(rig, "other", "other");
	for (int way = 0; way < 5; way++) {
		const char *name = rig_text(rig, "%d", way);
		int fd = must(open(in_mount(rig, "%s", name), O_RDWR | O_CREAT, 0644));
		auto_fd other = must(open(in_mount(rig, "other"), O_RDONLY));

		must(write(fd, "0123456789", 10));
		if (way == 0) {
			must(ftruncate(fd, 2));
			must(ftruncate(fd, 10));
		} else if (way == 1) {
			char *page = mmap(NULL, 10, PROT_WRITE, MAP_SHARED, fd, 0);

			page[0] = 'X';
			must(munmap(page, 10));
		} else if (way == 2) {
			must(copy_file_range(other, NULL, fd, &(off_t){ 1 }, 5, 0));
		} else if (way == 3) {
			must(pwrite(fd, "far", 3, 10000));
			must(pwrite(fd, "near", 4, 3));
		} else {
			put(rig, name, "abcdefghij");
		}
		must(close(fd));
		file_evict(in_mount(rig, "%s", name));
		is_downloaded(rig, name);
	}
}

Test(written, has_bounded_memory_and_keeps_the_latest)
{
	auto_rig rig = rig_new();

	mount_share(rig, LONG_TTL);
	put(rig, "first", "text");
	write_in_pieces(in_mount(rig, "large"), 20 << 20, 4000);
	cr_assert(is_downloaded(rig, "large"));
	put(rig, "last", "text");
	cr_assert(is_downloaded(rig, "first"));
	cr_assert_not(is_downloaded(rig, "last"));
}
