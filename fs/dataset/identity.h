/* Which file a descriptor has. An inode number does not say: ext4 hands a freed one to the next new
 * file at once. */
#pragma once

#include "fs/dataset/dataset.h"

struct identity {
	uint64_t mounting;
	uint64_t inode;
	uint64_t generation; /* a digest of the file handle, or else of what little there is */
	uint32_t epoch;	     /* the dataset's */
	mode_t type;
	/* No other file has had this identity, or will. Otherwise a difference shows another file,
	 * but equality shows nothing. */
	bool is_unique;
};

/* `status` is the descriptor's. It waits for no server. */
struct identity identity_of(const struct dataset *dataset, int fd,
			    const struct file_status *status);

bool identity_equal(const struct identity *a, const struct identity *b);
