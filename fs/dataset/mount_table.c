#include "fs/dataset/mount_table.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/base/path.h"

/* libmount only parses here. Its searches resolve paths and tags, and so could wait for a stalled
 * filesystem. Its own map of options depends on how it was built, and must not lack a restriction.
 */
const struct libmnt_optmap mount_flag_options[] = {
	{ "ro", MS_RDONLY, 0 },
	{ "rw", MS_RDONLY, MNT_INVERT },
	{ "nosuid", MS_NOSUID, 0 },
	{ "suid", MS_NOSUID, MNT_INVERT },
	{ "nodev", MS_NODEV, 0 },
	{ "dev", MS_NODEV, MNT_INVERT },
	{ "noexec", MS_NOEXEC, 0 },
	{ "exec", MS_NOEXEC, MNT_INVERT },
	{ "noatime", MS_NOATIME, 0 },
	{ "atime", MS_NOATIME, MNT_INVERT },
	{ "nodiratime", MS_NODIRATIME, 0 },
	{ "diratime", MS_NODIRATIME, MNT_INVERT },
	{ "nosymfollow", MS_NOSYMFOLLOW, 0 },
	{ "symfollow", MS_NOSYMFOLLOW, MNT_INVERT },
	{ "sync", MS_SYNCHRONOUS, 0 },
	{ "async", MS_SYNCHRONOUS, MNT_INVERT },
	{ "dirsync", MS_DIRSYNC, 0 },
	{ 0 },
};

static unsigned long flags_of(const char *options)
{
	unsigned long flags = 0;

	mnt_optstr_get_flags(options ?: "", &flags, mount_flag_options);
	return flags;
}

struct mount_table *mount_table_parse(const char *text)
{
	struct mount_table *table = g_new(struct mount_table, 1);
	g_autoptr(GString) lines = g_string_new(text);
	struct libmnt_iter *each = mnt_new_iter(MNT_ITER_FORWARD);
	struct libmnt_fs *line;

	/* For this source libmount would search the block devices. Only our own matter to us. */
	g_string_replace(lines, " /dev/root ", " /dev//root ", 0);
	FILE *stream = fmemopen(lines->str, lines->len, "r");

	*table = (struct mount_table){ .parsed = mnt_new_table() };
	if (stream) {
		/* It resolves the name too, so that must lead into no other filesystem. */
		mnt_table_parse_stream(table->parsed, stream, MOUNT_TABLE_PATH);
		fclose(stream);
	}
	table->entries = g_new(struct mount_entry, (size_t)mnt_table_get_nents(table->parsed) + 1);
	while (!mnt_table_next_fs(table->parsed, each, &line)) {
		const char *options = mnt_fs_get_fs_options(line) ?: "";

		table->entries[table->count++] = (struct mount_entry){
			.id = (uint64_t)mnt_fs_get_id(line),
			.device = mnt_fs_get_devno(line),
			.flags = flags_of(mnt_fs_get_vfs_options(line)) |
				 (flags_of(options) & (MS_SYNCHRONOUS | MS_DIRSYNC)),
			.point = mnt_fs_get_target(line),
			.source = mnt_fs_get_source(line) ?: "",
			.root = mnt_fs_get_root(line) ?: "/",
			.type = mnt_fs_get_fstype(line),
			.options = options,
		};
	}
	mnt_free_iter(each);
	return table;
}

struct mount_table *mount_table_read(void)
{
	g_autofree char *text = NULL;

	g_file_get_contents(MOUNT_TABLE_PATH, &text, NULL, NULL);
	return mount_table_parse(text ?: "");
}

void mount_table_free(struct mount_table *table)
{
	mnt_unref_table(table->parsed);
	g_free(table->entries);
	g_free(table);
}

const struct mount_entry *mount_table_find(const struct mount_table *table, uint64_t id)
{
	for_each_mount(entry, table)
		if (entry->id == id)
			return entry;
	return NULL;
}

bool mount_point_covers(const char *point, const char *path)
{
	return *point == '/' && path_is_under(path + 1, point + 1);
}

const struct mount_entry *mount_table_covering(const struct mount_table *table, const char *path)
{
	const struct mount_entry *deepest = NULL;

	for_each_mount(entry, table)
		if (mount_point_covers(entry->point, path) &&
		    (!deepest || strlen(entry->point) >= strlen(deepest->point)))
			deepest = entry;
	return deepest;
}

const struct mount_entry *mount_table_find_huddlefs(const struct mount_table *table,
						    const char *path)
{
	const struct mount_entry *entry = mount_table_covering(table, path);

	return entry && !strcmp(entry->point, path) && !strcmp(entry->type, "fuse.huddlefs") ? entry
											     : NULL;
}

unsigned long mount_table_restrictions(const struct mount_table *table, const char *path)
{
	const struct mount_entry *own = mount_table_covering(table, path);
	unsigned long flags =
		own ? own->flags & (MS_NOSUID | MS_NODEV | MS_NOEXEC | MS_NOSYMFOLLOW) : 0;

	for_each_mount(entry, table)
		if (mount_point_covers(path, entry->point) && strcmp(path, entry->point) != 0)
			flags |= entry->flags & (MS_NOSUID | MS_NODEV);
	return flags;
}

bool fstab_has_pending(const char *fstab_path, const struct mount_table *table, const char *path)
{
	const struct mount_entry *present = mount_table_covering(table, path);
	struct libmnt_table *fstab = mnt_new_table_from_file(fstab_path);
	struct libmnt_iter *each = mnt_new_iter(MNT_ITER_FORWARD);
	struct libmnt_fs *line;
	bool is_pending = false;

	while (present && fstab && !is_pending && !mnt_table_next_fs(fstab, each, &line)) {
		g_autofree char *point = g_canonicalize_filename(mnt_fs_get_target(line), "/");

		is_pending = *mnt_fs_get_target(line) == '/' && mount_point_covers(point, path) &&
			     strlen(point) > strlen(present->point) &&
			     !mnt_fs_match_options(line, "+noauto") &&
			     !strstr(mnt_fs_get_fstype(line), "huddlefs");
	}
	mnt_free_iter(each);
	mnt_unref_table(fstab);
	return is_pending;
}

dev_t huddlefs_device_at(const char *point)
{
	owned(mount_table) table = mount_table_read();
	const struct mount_entry *entry = mount_table_find_huddlefs(table, point);

	return entry ? entry->device : 0;
}

void unmount_huddlefs(const char *point, dev_t device, int flags)
{
	if (!device || huddlefs_device_at(point) != device ||
	    !umount2(point, MNT_DETACH | UMOUNT_NOFOLLOW | flags) || errno != EPERM)
		return;
	g_spawn_sync("/", (char *[]){ "fusermount3", "-uzq", "--", (char *)point, NULL }, NULL,
		     G_SPAWN_SEARCH_PATH, NULL, NULL, NULL, NULL, NULL, NULL);
}

/* By a descriptor, so that it cannot hit another mount that has taken the path. */
int mount_change_flags(const struct mount_entry *entry, unsigned long flags, struct failure *why)
{
	auto_fd fd = open(entry->point, O_PATH | O_CLOEXEC);
	struct statx status;

	/* With no field asked for, FUSE answers by itself, and answers anyone. */
	if (fd < 0 || statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &status))
		return fail_errno(why, -errno, "cannot remount %s", entry->point);
	if (makedev(status.stx_dev_major, status.stx_dev_minor) != entry->device)
		return fail(why, -EBUSY, "cannot remount %s: another mount hides it", entry->point);
	if (!(flags & MS_NOATIME))
		flags |= MS_RELATIME; /* or else the old ones would stay */
	if (mount(NULL, fd_path(fd).text, NULL, MS_REMOUNT | flags, NULL))
		return fail_errno(why, -errno, "cannot remount %s", entry->point);
	return 0;
}
