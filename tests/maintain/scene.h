/* A dataset in a bad order, a program that reads it, and a look at the store that follows.
 *
 * A view is a requirement: a few blocks that lie far apart. Every block is in one view. Reads pass
 * the kernel's cache, and any byte that differs from the dataset's fails the test. */
#pragma once

#include <unistd.h>

#include "tests/support/rig.h"
#include "tests/support/text.h"

enum { SCENE_FILES = 4, VIEW_BLOCKS = 8, KIB = 1024, MIB = 1024 * KIB };

struct scene {
	struct rig *rig;
	uint32_t view_count, block_bytes;
	const char *folder; /* holds the files "0", "1", ... */
	uint32_t twist;	    /* each value groups the blocks into other views */
};

struct scene scene_make(struct rig *rig, const char *folder, uint32_t view_count,
			uint32_t block_bytes);

/* 256 KiB, for where the size does not matter. */
static inline struct scene small_scene(struct rig *rig)
{
	return scene_make(rig, "scene", 4, 8 * KIB);
}

static inline uint64_t scene_bytes(const struct scene *scene)
{
	return (uint64_t)scene->view_count * VIEW_BLOCKS * scene->block_bytes;
}

/* A new buffer with a block's bytes, from the dataset. */
void *scene_block(const struct scene *scene, uint32_t view, uint32_t block);

/* Reads a view through the mount. The first returns false on an error, the second fails the
 * test. */
bool scene_try_look(const struct scene *scene, uint32_t view);
void scene_look(const struct scene *scene, uint32_t view);

/* Gives each visit that the mount's catalog gains from now on the same times. On a slow or busy
 * machine a reader would seem to think for long, and the optimizer would choose otherwise. */
void steady_the_pace(struct rig *rig);

/* Reads every view, each as a visit of its own, at that pace. Returns the share that the store
 * served.
 */
double scene_walk(const struct scene *scene);

/* Mounts as on a rotating disk, walks and optimizes. `options` may be NULL. */
void scene_learn(const struct scene *scene, const char *options);

/* Fails the test unless the store is sound, and serves a walk. */
void assert_store_serves(const struct scene *scene);

/* The paths of the segment files in a folder, and the room that those take. */
GStrv segments_in(const char *folder);
uint64_t bytes_in(const char *folder);

static inline unsigned count_segments(const char *folder)
{
	g_auto(GStrv) paths = segments_in(folder);

	return g_strv_length(paths);
}

/* The path of one, which lasts as long as the rig. */
const char *first_segment(struct rig *rig, const char *folder);

/* One text from the stats, as in "store.disks.0.health"; NULL for null. */
const char *stat_text(struct rig *rig, const char *dotted_path);

/* Changes the catalog as sqlite3(1) would. */
void run_sql(struct rig *rig, const char *sql);

void flip_byte(const char *path, off_t offset);
void flip_byte_keeping_mtime(const char *path, off_t offset);

#define assert_stat(rig, path, relation, value)                                                 \
	do {                                                                                    \
		double found_ = rig_stat(rig, path), bound_ = (value);                          \
		cr_assert(found_ relation bound_, "%s is %.10g, not " #relation " %.10g", path, \
			  found_, bound_);                                                      \
	} while (0)
