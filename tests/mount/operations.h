/* Random filesystem operations that can be played on two directories and compared. */
#pragma once

#include <glib.h>
#include <stdint.h>

enum { SLOTS = 8, SCENE_FILES = 6, SCENE_FILE_BYTES = 4 << 20 };

/* One of the directories, and the files that are open in it. */
struct side {
	int root_fd;
	int fds[SLOTS];
};

/* Makes the files "scene/N", which are mostly read, in recurring patterns worth laying out. */
void scene_create(const char *folder);

void side_open(struct side *side, const char *folder);
void side_close(struct side *side);

/* Plays the operation that the seed stands for, and names it. Returns a negative errno, or a
 * digest of all that it observed. */
int64_t operation_play(struct side *side, uint64_t seed, const char **name);
