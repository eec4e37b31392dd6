#include "tests/maintain/scene.h"

#include <fcntl.h>
#include <glob.h>
#include <sqlite3.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"

struct scene scene_make(struct rig *rig, const char *folder, uint32_t view_count,
			uint32_t block_bytes)
{
	struct scene scene = { rig, view_count, block_bytes, folder, 0 };

	for (uint32_t file = 0; file < SCENE_FILES; file++)
		file_fill(in_dataset(rig, "%s/%u", folder, file), scene_bytes(&scene) / SCENE_FILES,
			  g_str_hash(folder) * SCENE_FILES + file);
	return scene;
}

/* Returns NULL on an error. */
static void *read_block(const struct scene *scene, const char *root, int flags, uint32_t view,
			uint32_t block)
{
	g_autofree char *path =
		g_strdup_printf("%s/%s/%u", root, scene->folder, block % SCENE_FILES);
	uint64_t index = block / SCENE_FILES * scene->view_count +
			 (view + block * scene->twist) % scene->view_count;
	g_autofree void *bytes = aligned_alloc(4096, scene->block_bytes);
	auto_fd fd = open(path, O_RDONLY | O_CLOEXEC | flags);
	ssize_t count =
		fd < 0 ? -1 : read_fully(fd, bytes, scene->block_bytes, index * scene->block_bytes);

	if (count >= 0 && count != scene->block_bytes)
		cr_assert_fail("%s ends too soon", path);
	return count < 0 ? NULL : g_steal_pointer(&bytes);
}

void *scene_block(const struct scene *scene, uint32_t view, uint32_t block)
{
	return read_block(scene, scene->rig->dataset, 0, view, block);
}

bool scene_try_look(const struct scene *scene, uint32_t view)
{
	for (uint32_t block = 0; block < VIEW_BLOCKS; block++) {
		g_autofree void *expected = scene_block(scene, view, block);
		g_autofree void *found =
			read_block(scene, scene->rig->mountpoint, O_DIRECT, view, block);

		if (!found)
			return false;
		if (!expected || memcmp(found, expected, scene->block_bytes))
			cr_assert_fail("wrong bytes in block %u of view %u", block, view);
	}
	return true;
}

void scene_look(const struct scene *scene, uint32_t view)
{
	if (!scene_try_look(scene, view))
		cr_assert_fail("cannot read view %u: %s", view, strerror(errno));
}

/* Imported visits are older, and keep their own. A test may have damaged or removed the catalog,
 * and then nothing is done. The flush leaves the daemon no transaction that ours could make fail.
 */
void steady_the_pace(struct rig *rig)
{
	intmax_t now_s = time(NULL);
	const char *sql = rig_text(
		rig,
		"PRAGMA synchronous = OFF;"
		"CREATE TRIGGER IF NOT EXISTS steady_pace AFTER INSERT ON visit "
		"WHEN new.time_s > %jd - 60 BEGIN UPDATE visit "
		"SET time_s = %jd, pause_us = 3000, think_us = 3000 WHERE id = new.id; END",
		now_s, now_s);
	sqlite3 *connection;

	rig_try_command(rig, "flush");
	sqlite3_open_v2(in_state(rig, "catalog.db"), &connection, SQLITE_OPEN_READWRITE, NULL);
	sqlite3_busy_timeout(connection, 10000);
	sqlite3_exec(connection, sql, NULL, NULL, NULL);
	sqlite3_close(connection);
}

double scene_walk(const struct scene *scene)
{
	steady_the_pace(scene->rig);
	double before = rig_stat(scene->rig, "reads.store_bytes");

	for (uint32_t view = 0; view < scene->view_count; view++) {
		scene_look(scene, view);
		rig_try_command(scene->rig, "flush");
	}
	return (rig_stat(scene->rig, "reads.store_bytes") - before) / (double)scene_bytes(scene);
}

void scene_learn(const struct scene *scene, const char *options)
{
	rig_mount(scene->rig, rig_text(scene->rig, "device=hdd,%s", options ?: ""));
	scene_walk(scene);
	rig_command(scene->rig, "optimize");
}

void assert_store_serves(const struct scene *scene)
{
	double share = scene_walk(scene);

	cr_assert_geq(share, 0.9, "the store served only %.2f", share);
	rig_command(scene->rig, "verify");
}

GStrv segments_in(const char *folder)
{
	g_autofree char *pattern =
		g_strdup_printf("%s/segment-???????????????[0-9a-f]-????????", folder);
	glob_t found;

	if (glob(pattern, 0, NULL, &found))
		return g_new0(char *, 1);
	GStrv paths = g_strdupv(found.gl_pathv);

	globfree(&found);
	return paths;
}

uint64_t bytes_in(const char *folder)
{
	g_auto(GStrv) paths = segments_in(folder);
	uint64_t bytes = 0;
	struct stat status;

	for (char **path = paths; *path; path++)
		if (!stat(*path, &status))
			bytes += MAX(status.st_size, status.st_blocks * 512);
	return bytes;
}

const char *first_segment(struct rig *rig, const char *folder)
{
	g_auto(GStrv) paths = segments_in(folder);

	cr_assert(paths[0], "%s has no segment", folder);
	return rig_text(rig, "%s", paths[0]);
}

const char *stat_text(struct rig *rig, const char *dotted_path)
{
	g_auto(GStrv) keys = g_strsplit(dotted_path, ".", -1);
	json_auto_t *stats = rig_stats(rig);
	json_t *value = stats;

	for (char **key = keys; *key; key++)
		value = json_object_get(value, *key)
				?: json_array_get(value, strtoul(*key, NULL, 10));
	cr_assert(json_is_string(value) || json_is_null(value), "no text at %s", dotted_path);
	return g_intern_string(json_string_value(value));
}

void run_sql(struct rig *rig, const char *sql)
{
	sqlite3 *connection;

	sqlite3_open(in_state(rig, "catalog.db"), &connection);
	sqlite3_busy_timeout(connection, 10000);
	cr_assert_eq(sqlite3_exec(connection, sql, NULL, NULL, NULL), SQLITE_OK, "%s: %s", sql,
		     sqlite3_errmsg(connection));
	sqlite3_close(connection);
}

void flip_byte(const char *path, off_t offset)
{
	auto_fd fd = must(open(path, O_RDWR | O_CLOEXEC));
	uint8_t byte;

	cr_assert_eq(pread(fd, &byte, 1, offset), 1);
	byte ^= 0x10;
	must(pwrite(fd, &byte, 1, offset));
}

void flip_byte_keeping_mtime(const char *path, off_t offset)
{
	struct stat before;

	must(stat(path, &before));
	flip_byte(path, offset);
	must(utimensat(AT_FDCWD, path, (struct timespec[]){ before.st_atim, before.st_mtim }, 0));
}
