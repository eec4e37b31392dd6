/* An open file, as the read path knows it. Any thread may call. */
#pragma once

#include "fs/serve/server.h"

enum push_state { PUSHES_REFUSED, PUSHES_WELCOME, PUSHES_ADMITTED };

struct served_file {
	struct recorded_file recorded;
	uint64_t key;
	struct stamp stamp; /* at open */
	bool is_known_by_inode;
	_Atomic int fd;
	bool owns_fd;
	_Atomic uint64_t number;	/* a generation's turn << 32 | the file's number in it */
	_Atomic uint64_t push_progress; /* for planner_push_opening() */
	pthread_mutex_t lock;		/* over changes to the next */
	_Atomic enum push_state push_state;
};

/* As their namesakes in engine.h. */
struct served_file *served_file_open(struct server *server, const char *path, int fd,
				     const struct file_status *status, bool is_cached);
bool served_file_awaits_closing(const struct served_file *file);
void served_file_closing(struct server *server, struct served_file *file);
void served_file_close(struct server *server, struct served_file *file);

/* Its descriptor in the dataset, which is opened now if need be. */
int served_file_fd(const struct server *server, struct served_file *file);

/* Finds the file in the generation, if the copies of that range may serve, and its size. */
void served_file_identify(const struct server *server, const struct current_slot *slot,
			  struct served_file *file, uint64_t size_bytes, struct access *access);

/* Whether it takes pushes. Call it for a reader's reads alone, never for the pusher's own. */
bool served_file_admit_pushes(struct server *server, struct served_file *file);
