/* What the optimizer knows of the dataset's files and folders. It has numbers for them, and no
 * names. Neighbouring numbers are files that are likely to be used alike. */
#pragma once

#include <stdint.h>

struct file_node {
	uint64_t inode;
	uint64_t folder_bytes; /* of its entries; 0 for a file */
	uint32_t parent;       /* NONE at the top */
};

/* Borrowed arrays. */
struct file_tree {
	uint32_t count;
	const uint64_t *bytes;	       /* 0 for a folder */
	const struct file_node *nodes; /* NULL if nothing is known of folders and inodes */
};
