/* An open file, as the read path knows it. Any thread may call. */
#pragma once

#include "fs/serve/server.h"

enum populate_state { POPULATE_REFUSED, POPULATE_WELCOME, POPULATE_ADMITTED };

struct served_file {
	struct recorded_file recorded;
	uint64_t key;
	struct origin *origin; /* as it was at the open */
	bool is_known_by_inode;
	bool is_cached;			   /* by the kernel, in the mount */
	bool has_changed;		   /* since its bytes were kept */
	int fd;				   /* the caller's, or -1 for the origin's */
	_Atomic uint64_t end_bytes;	   /* of the last read, or UINT64_MAX */
	_Atomic uint64_t ahead_to_bytes;   /* how far a sequential reader has been fetched for */
	_Atomic int64_t uncharged_ns;	   /* of its waiting */
	_Atomic uint64_t number;	   /* a slot's sequence << 32 | the file's number in it */
	_Atomic uint64_t preload_progress; /* for prefetcher_populate_preload() */
	struct mutex lock;		   /* over changes to the next */
	_Atomic enum populate_state populate_state;
};

/* fs/maintain/engine.h has the contracts, under the names that the FUSE glue calls. */
bool served_file_may_defer(struct server *server, const char *path);
bool served_file_defers(struct server *server, const char *path, int path_fd,
			struct file_status *status);
struct served_file *served_file_open(struct server *server, const struct opening *opening);
bool served_file_awaits_closing(const struct served_file *file);
void served_file_closing(struct server *server, struct served_file *file);
void served_file_close(struct server *server, struct served_file *file);

/* Its descriptor in the dataset, which is opened now if need be. */
int served_file_fd(struct served_file *file);
/* Its present status. */
int served_file_stat(struct served_file *file, struct file_status *status);
/* Its origin, for a fetch that may outlast it. */
struct origin *served_file_origin(struct served_file *file);
/* Adds to what it has cost. */
void served_file_charge(struct server *server, struct served_file *file, int64_t waited_ns);

/* Finds the file in the generation, if the copies of that range may serve, and its size. Returns
 * its kept version, if that may serve. */
struct kept_version *served_file_identify(const struct server *server,
					  const struct current_slot *slot, struct served_file *file,
					  uint64_t size_bytes, struct access *access);

/* Whether it has copies that may not serve. */
bool served_file_is_stale(struct served_file *file, const struct access *access,
			  const struct kept_version *version);

/* Whether it may be populated. Call it for a reader's reads, never for the populator's own. */
bool served_file_admit_populating(struct server *server, struct served_file *file);
