#include "fs/dataset/mount_table.h"

#include <mntent.h>
#include <stdio.h>
#include <sys/sysmacros.h>

#include "fs/base/path.h"

/* The fields of a line, up to a run of optional ones that "-" ends. The type follows that. */
enum { FIELD_ID, FIELD_DEVICE = 2, FIELD_POINT = 4, FIELD_OPTIONS, FIELD_OPTIONAL };

static const struct {
	const char *set, *cleared;
	unsigned long flag;
} flag_options[] = {
	{ "ro", "rw", MS_RDONLY },
	{ "nosuid", "suid", MS_NOSUID },
	{ "nodev", "dev", MS_NODEV },
	{ "noexec", "exec", MS_NOEXEC },
	{ "noatime", "atime", MS_NOATIME },
	{ "nodiratime", "diratime", MS_NODIRATIME },
	{ "nosymfollow", "symfollow", MS_NOSYMFOLLOW },
	{ "sync", "async", MS_SYNCHRONOUS },
	{ "dirsync", NULL, MS_DIRSYNC },
};

bool mount_flags_apply(unsigned long *flags, const char *option)
{
	for (size_t i = 0; i < G_N_ELEMENTS(flag_options); i++) {
		if (!strcmp(option, flag_options[i].set))
			*flags |= flag_options[i].flag;
		else if (!g_strcmp0(option, flag_options[i].cleared))
			*flags &= ~flag_options[i].flag;
		else
			continue;
		return true;
	}
	return false;
}

static unsigned long parse_flags(const char *list)
{
	g_auto(GStrv) options = g_strsplit(list, ",", -1);
	unsigned long flags = 0;

	for (char **option = options; *option; option++)
		mount_flags_apply(&flags, *option);
	return flags;
}

static dev_t parse_device(const char *text)
{
	char *rest;
	unsigned major = (unsigned)strtoul(text, &rest, 10);

	return makedev(major, *rest ? (unsigned)strtoul(rest + 1, NULL, 10) : 0);
}

static bool parse_line(const char *line, struct mount_entry *entry)
{
	g_auto(GStrv) fields = g_strsplit(line, " ", -1);
	unsigned count = g_strv_length(fields), dash = FIELD_OPTIONAL;

	while (dash < count && strcmp(fields[dash], "-") != 0)
		dash++;
	if (dash + 3 >= count)
		return false;
	*entry = (struct mount_entry){
		.id = strtoull(fields[FIELD_ID], NULL, 10),
		.device = parse_device(fields[FIELD_DEVICE]),
		.flags = parse_flags(fields[FIELD_OPTIONS]) |
			 (parse_flags(fields[dash + 3]) & (MS_SYNCHRONOUS | MS_DIRSYNC)),
		.point = g_strcompress(fields[FIELD_POINT]),
		.type = g_strcompress(fields[dash + 1]),
		.options = g_strcompress(fields[dash + 3]),
	};
	return true;
}

struct mount_table *mount_table_parse(const char *text)
{
	g_auto(GStrv) lines = g_strsplit(text, "\n", -1);
	struct mount_table *table = g_new0(struct mount_table, 1);

	table->entries = g_new(struct mount_entry, g_strv_length(lines) + 1);
	for (char **line = lines; *line; line++)
		table->count += parse_line(*line, &table->entries[table->count]);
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
	for_each_mount(entry, table) {
		g_free(entry->point);
		g_free(entry->type);
		g_free(entry->options);
	}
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
	FILE *fstab = present ? setmntent(fstab_path, "re") : NULL;
	struct mntent line;
	char text[8192];
	bool is_pending = false;

	if (!fstab)
		return false;
	while (!is_pending && getmntent_r(fstab, &line, text, sizeof(text))) {
		g_autofree char *point = g_canonicalize_filename(line.mnt_dir, "/");

		is_pending = *line.mnt_dir == '/' && mount_point_covers(point, path) &&
			     strlen(point) > strlen(present->point) &&
			     !hasmntopt(&line, "noauto") && !strstr(line.mnt_type, "huddlefs");
	}
	endmntent(fstab);
	return is_pending;
}
