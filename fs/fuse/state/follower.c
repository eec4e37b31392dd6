#include "fs/fuse/state/follower.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>

#include "fs/base/log.h"
#include "fs/base/thread.h"
#include "fs/fuse/state/anchors.h"

/* A dataset's folder can appear later than its filesystem, and the table does not tell of that. */
enum { RETRY_MS = 500 };

struct follower {
	struct mount *mount;
	dev_t own_device;
	unsigned long unlisted_flags; /* in force, though the kernel could not be told */
	pthread_t thread;
	/* A poll of the table uses up its news, so the thread has a descriptor of its own. */
	int wake_fd, stop_fd;
	uint32_t announced_epoch;

	struct mutex lock; /* over the rest, and over following */
	int news_fd;
	bool has_complained;
};

struct follower *follower_new(struct mount *mount)
{
	struct follower *follower = g_new(struct follower, 1);

	*follower = (struct follower){
		.mount = mount,
		.lock.rank = RANK_FUSE_TABLE,
		.wake_fd = open(MOUNT_TABLE_PATH, O_RDONLY | O_CLOEXEC),
		.stop_fd = eventfd(0, EFD_CLOEXEC),
		.announced_epoch = dataset_epoch(mount->dataset),
		.news_fd = open(MOUNT_TABLE_PATH, O_RDONLY | O_CLOEXEC),
	};
	owned(mount_table) table = mount_table_read();

	mount->flags |= mount_table_restrictions(table, dataset_path(mount->dataset));
	return follower;
}

/* Only root can change a flag. fusermount3 gives everyone else nosuid and nodev to begin with. */
static void restrict_mount(struct follower *follower, const struct mount_entry *own,
			   unsigned long wanted)
{
	struct failure why;

	if (!(wanted & ~own->flags) ||
	    !mount_change_flags(own, own->flags | wanted | MS_BIND, &why))
		return;
	if (!follower->has_complained)
		log_line(LOG_WARNING, "the mount is less restricted than it should be: %s",
			 why.message);
	follower->has_complained = true;
}

int follower_attach(struct follower *follower, struct failure *why)
{
	owned(mount_table) table = mount_table_read();
	const struct mount_entry *own = mount_table_covering(table, follower->mount->mountpoint);
	unsigned long wanted = follower->mount->flags & (MS_NOSYMFOLLOW | MS_NODIRATIME);

	if (follower->wake_fd < 0 || follower->news_fd < 0 || follower->stop_fd < 0 || !own)
		return fail(why, -ENOENT, "cannot follow %s; is /proc mounted?", MOUNT_TABLE_PATH);
	follower->own_device = own->device;
	follower->unlisted_flags = follower->mount->owner ? wanted & MS_NODIRATIME : 0;
	restrict_mount(follower, own, wanted & ~follower->unlisted_flags);
	return 0;
}

void follower_catch_up(struct follower *follower)
{
	struct mount *mount = follower->mount;
	struct dataset *dataset = mount->dataset;

	guard(&follower->lock);
	if (!poll(&(struct pollfd){ follower->news_fd, POLLPRI, 0 }, 1, 0) &&
	    !dataset_is_away(dataset))
		return;
	owned(mount_table) table = mount_table_read();
	const struct mount_entry *own = NULL;
	bool leads_to_us = false;

	for_each_mount(entry, table) {
		if (entry->device != follower->own_device)
			continue;
		if (!own && !strcmp(entry->point, mount->mountpoint))
			own = entry;
		leads_to_us |= mount_point_covers(entry->point, dataset_path(dataset));
	}
	if (own)
		mount->flags = own->flags | follower->unlisted_flags;
	/* The mount is in place, or has been bound over the dataset's path. */
	if (leads_to_us)
		return;
	if (own)
		restrict_mount(follower, own,
			       mount_table_restrictions(table, dataset_path(dataset)));
	uint32_t epoch = dataset_epoch(dataset);

	dataset_follow(dataset, table);
	if (dataset_is_away(dataset) || dataset_epoch(dataset) != epoch)
		anchors_clear(mount->anchors);
}

/* Whatever is deeper goes with the top names. */
void forget_kernels_names(const struct mount *mount)
{
	g_auto(GStrv) names = nodes_names_in(mount->nodes, nodes_find(mount->nodes, ROOT_NODE_ID));

	fuse_lowlevel_notify_inval_inode(mount->session, ROOT_NODE_ID, 0, 0);
	for (char **name = names; *name; name++)
		fuse_lowlevel_notify_inval_entry(mount->session, ROOT_NODE_ID, *name,
						 strlen(*name));
}

static void *run_follower(void *context)
{
	struct follower *follower = context;
	const struct mount *mount = follower->mount;

	for (;;) {
		struct pollfd awaited[] = { { follower->stop_fd, POLLIN, 0 },
					    { follower->wake_fd, POLLPRI, 0 } };

		if (dataset_epoch(mount->dataset) == follower->announced_epoch)
			poll(awaited, G_N_ELEMENTS(awaited),
			     dataset_is_away(mount->dataset) ? RETRY_MS : -1);
		if (awaited[0].revents)
			return NULL;
		follower_catch_up(follower);
		uint32_t epoch = dataset_epoch(mount->dataset);

		if (epoch == follower->announced_epoch)
			continue;
		follower->announced_epoch = epoch;
		forget_kernels_names(mount);
		engine_dataset_replaced(mount->engine);
	}
}

void follower_start(struct follower *follower)
{
	follower->thread = thread_start("huddle-follow", run_follower, follower);
}

void follower_stop(struct follower *follower)
{
	eventfd_write(follower->stop_fd, 1);
	pthread_join(follower->thread, NULL);
}
