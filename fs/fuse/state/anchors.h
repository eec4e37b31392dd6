/* Descriptors of the directories that were used last, on a filesystem without generations.
 *
 * While a directory is held, its filesystem neither gives its inode number to another nor makes up
 * a new one for it. So a difference in identity then shows another directory, and equality the
 * same. An anchor is never used to reach anything. Any thread may call. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct anchors *anchors_new(void);

/* Holds a duplicate of `fd` for a node, unless it has one, and lets go of the least recently
 * used. */
void anchors_keep(struct anchors *anchors, uint64_t node_id, int fd);

bool anchors_have(struct anchors *anchors, uint64_t node_id);

/* Whether this machine has removed the node's directory. An SMB server then uses its number again,
 * since it knows nothing of the anchor. */
bool anchors_show_removal(struct anchors *anchors, uint64_t node_id);

/* Whether the directory of `fd` may be the node's own under another identity: the node has no
 * anchor, or a FUSE daemon has replaced its inode with no rename and no removal, as rclone does
 * when its cache expires. The anchor is then let go. */
bool anchors_allow(struct anchors *anchors, uint64_t node_id, int fd);

/* So that a filesystem that has been unmounted can go. */
void anchors_clear(struct anchors *anchors);
