/* Open files and directories, and what the kernel's page cache may keep of them.
 *
 * A handle's version says: since the cache was last emptied for this handle, the file has had this
 * stamp or a later one. So while the stamp stays the same, every cached page is right. The watcher
 * keeps that true for open files, and the last word of a closing handle is left with its node for
 * the next open.
 *
 * Where no stamp can say so, as for a listing, a version may have a deadline instead. An open that
 * keeps the cache takes that over, and the watcher empties the cache when it has passed.
 *
 * A *stand-in* is the handle of an open that the kernel's cache is expected to serve. It has
 * nothing of the dataset, until a request comes after all: see open.h.
 *
 * Watching costs a system call a round, so where many files are open, the idle ones become
 * *dormant*: their cache is emptied, and they are not watched until a READ or a WRITE may have put
 * something there again. Any thread may call. */
#pragma once

#include "fs/base/clock.h"
#include "fs/fuse/state/mount.h"

/* close(2) returns before its RELEASE is served. Whoever meets a handle, or its lock, that may be
 * gone in its program's eyes waits this long for it. */
#define RELEASE_GRACE_NS (30 * NS_PER_MS)

struct handle {
	/* Constant, so that a READ needs no lock. */
	struct node *node;	    /* NULL in the control folder */
	int fd;			    /* -1 there, and for a laid-out file with `immutable` */
	struct file_reader *reader; /* NULL unless it is a regular file open for reading */
	bool is_deferred;	    /* `fd` has O_PATH: see handle_open_fd() */
	GBytes *contents;	    /* of a control file, or a pinned folder's names in an outage */
	struct counted_job *job;    /* that lasts as long as the handle, or NULL */
	bool is_stand_in;

	struct handle *_Atomic real; /* of a stand-in, once that is needed */
	struct listing *listing;     /* that a directory's stand-in is being read from, or NULL */
	atomic_uint references;
	atomic_bool changing;	    /* announce_write() has been called */
	atomic_bool locks_linger;   /* it has held locks that only its RELEASE drops */
	atomic_bool is_closing;	    /* its RELEASE has come */
	atomic_int flock_operation; /* the last that succeeded, or 0 */
	_Atomic pid_t locker;	    /* the thread that last locked through it */
	atomic_bool was_flushed;
	atomic_bool awaits_visit; /* from the watcher */
	bool was_visited;	  /* for its visitor */
	int access_mode;	  /* O_RDONLY and its kind */
	unsigned traits;	  /* the file's, and its stamp, at the open */
	struct stamp opened_stamp;
	bool flushed; /* the kernel sends a FLUSH at each close */

	/* handles.c's, under its lock. */
	struct version version;
	bool is_watched;
	GList place_in_mount, place_in_node, place_in_watched;
};

static inline struct handle *handle_of(const struct fuse_file_info *file)
{
	return (struct handle *)(uintptr_t)file->fh;
}

struct handles *handles_new(void);

/* Closes what is still open, since an aborted connection sends no RELEASE. */
void handles_close_all(const struct mount *mount);

/* Takes over `fd`. The handle is the caller's alone, to fill in, until it is published. */
struct handle *handle_new(const struct mount *mount, struct node *node, int fd);

/* Sets file->fh. Given a version, it also decides file->keep_cache. */
void handle_publish(const struct mount *mount, struct handle *handle, const struct version *version,
		    struct fuse_file_info *file);

/* Publishes a stand-in, if the node has been opened before and its cache is right for `version`. */
bool handle_publish_stand_in(const struct mount *mount, struct node *node,
			     const struct version *version, struct fuse_file_info *file);

/* Ends a published handle. Its descriptor is closed when the last borrower is done. */
void handle_close(const struct mount *mount, struct handle *handle);

/* Answers an OPEN or an OPENDIR, and closes the handle if nobody is there to hear it. */
void reply_handle(fuse_req_t request, const struct fuse_file_info *file);

/* The node's latest handle, if that has a descriptor, or NULL. Give it back with handle_return().
 */
struct handle *handle_borrow(const struct mount *mount, struct node *node);
void handle_return(const struct mount *mount, struct handle *handle);

/* Borrows a handle that is known to be open, without a lock. */
static inline void handle_hold(struct handle *handle)
{
	handle->references++;
}

/* A descriptor that is really open, and stays the handle's; or a negative errno. */
static inline int handle_open_fd(const struct handle *handle)
{
	return handle->is_deferred ? file_reader_fd(handle->reader)
	       : handle->fd < 0	   ? -EBADF
				   : handle->fd;
}

/* The present status of a regular file that has a descriptor. */
int handle_stat(const struct mount *mount, const struct handle *handle, struct file_status *status);

/* Call it before a node is written or loses its name: a share keeps a removed file only if it is
 * really open, and a late open cannot tell a changed file from another. */
void handles_open_deferred(const struct mount *mount, struct node *node);

/* These two let what is written stay in the cache, where written.h allows that. The first is for a
 * published handle whose open has created or emptied its file, with a ttl_deadline_ns() from
 * before. The second follows each close of a handle that has written, and takes its result. */
void handle_begin_writing(const struct mount *mount, const struct handle *handle, int64_t until_ns);
void handle_end_writing(const struct mount *mount, struct handle *handle, int error);

/* Tells the engine that a regular file's bytes are about to change. */
void announce_write(const struct mount *mount, struct node *node);

/* Call it after changing a file, or the names in a directory, and before the reply. For a removal
 * or a rename, the directory must still be locked. */
void note_change(const struct mount *mount, struct node *node);

/* Gives the node's handles RELEASE_GRACE_NS to end, unless one is known to be open still. */
void handles_await_releases(const struct mount *mount, struct node *node);

/* Borrows every handle that reads through the kernel's cache and is not dormant. */
GPtrArray *handles_borrow_watched(const struct mount *mount);

/* Gives back all the handles of such an array, and frees it. */
void handles_return(const struct mount *mount, GPtrArray *borrowed);

/* Borrows those of them that do not await a visit yet, and sets that flag. */
GPtrArray *handles_borrow_for_visits(const struct mount *mount);

/* Whether any file at all is open with O_RDWR, and so may have a writable mapping. */
bool handles_are_mappable(const struct mount *mount);

/* Call it for each READ, READDIR and WRITE, before the answer. */
void handles_note_transfer(const struct mount *mount, struct node *node);

/* Makes the handle dormant if it is time. The caller must then empty the cache. */
bool handle_try_dormancy(const struct mount *mount, struct handle *handle);

/* Whether another handle of the same file has set locks_linger; with `closing`, and is_closing. */
bool handle_has_lingering_peer(const struct mount *mount, const struct handle *handle,
			       bool closing);

/* The version of a handle's file. `asked_ns` is the real time from before the call that gave
 * `status`. It may wait for a write to the file that is under way. */
struct version handle_take_version(const struct mount *mount, const struct handle *handle,
				   const struct file_status *status, int64_t asked_ns);

/* The version of a listing that is read from now on. Without has_long_ttl() it has expired. */
struct version listing_version(const struct mount *mount, struct node *directory);

/* The version of every file with `immutable`. */
static inline struct version immutable_version(const struct mount *mount)
{
	return (struct version){ .is_trusted = true,
				 .false_stamps = read_path_false_stamps(mount->read_path) };
}

struct version handle_version(const struct mount *mount, const struct handle *handle);

/* Whether a cache that was right for one version is right for a file that is at the other now. */
bool version_vouches_for(const struct version *cached, const struct version *now);

/* Call after emptying the cache, with the version that was seen before. */
void handle_set_version(const struct mount *mount, struct handle *handle,
			const struct version *version);

/* watcher.c: refreshes the kernel's cache of every open file, twice within FRESHNESS_S. It must be
 * stopped while the workers still answer: see page_cache.h. */

struct watcher *watcher_start(const struct mount *mount);

/* Also has the kernel write back what was stored through shared mappings. Takes NULL. */
void watcher_stop(struct watcher *watcher);
