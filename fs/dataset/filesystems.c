#include "fs/dataset/filesystems.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <xxhash.h>

#include "optimizer/mutex.h"

#define UNIQUE_MOUNT_ID (STATX_MOUNT_IDS & ~STATX_MNT_ID)
#define FS_FUSE (FS_REMOTE | FS_MAY_RENUMBER | FS_MAY_IGNORE_ADVICE)

/* The first match counts. Any other type is local, has a ctime, and has no generations. */
static const struct {
	const char *patterns;
	unsigned traits;
} known_types[] = {
	{ "ext2 ext3 ext4 xfs btrfs f2fs bcachefs jfs nilfs2", FS_GENERATIONS },
	{ "tmpfs devtmpfs", FS_GENERATIONS | FS_UNTIMED_STORES },
	{ "ramfs hugetlbfs", FS_UNTIMED_STORES },
	{ "zfs", FS_GENERATIONS | FS_MAY_IGNORE_ADVICE },
	{ "overlay", FS_GENERATIONS | FS_COPIES_UP | FS_STACKED },
	{ "autofs", FS_AUTOMOUNTS },
	{ "ecryptfs", FS_STACKED },
	{ "squashfs erofs cramfs romfs iso9660", FS_IMAGE },
	{ "vfat msdos exfat", FS_MAY_RENUMBER | FS_RENUMBERS | FS_NO_CTIME },
	{ "nfs nfs4", FS_REMOTE | FS_GENERATIONS | FS_HIDES_REMOVED | FS_CLOSE_TO_OPEN },
	{ "ceph lustre gpfs gfs2 ocfs2", FS_REMOTE | FS_GENERATIONS },
	{ "9p beegfs", FS_REMOTE },
	{ "afs", FS_REMOTE | FS_MAY_LACK_CTIME },
	{ "virtiofs", FS_REMOTE | FS_MAY_RENUMBER },
	{ "cifs smb3 vboxsf prl_fs", FS_REMOTE | FS_MAY_RENUMBER | FS_MAY_LACK_CTIME },
	{ "fuse.squashfuse* fuse.erofs* fuse.dwarfs fuse.fuseiso fuse.snapfuse fuse.archivemount "
	  "fuse.fuse-archive fuse.fuse-zip fuse.mount-zip fuse.ratarmount",
	  FS_FUSE | FS_IMAGE },
	{ "fuse.sshfs", FS_FUSE | FS_BY_NAME | FS_RENUMBERS | FS_NO_CTIME },
	{ "fuse.rclone fuse.gcsfuse fuse.curlftpfs",
	  FS_FUSE | FS_BY_NAME | FS_RENUMBERS | FS_NO_CTIME | FS_STREAMS },
	{ "fuse.glusterfs fuse.ceph-fuse fuse.juicefs", FS_FUSE },
	{ "fuseblk fuse.gocryptfs", FS_FUSE | FS_MAY_LACK_CTIME },
	{ "fuse*", FS_FUSE | FS_BY_NAME | FS_MAY_LACK_CTIME },
};

struct known {
	uint64_t key;	   /* the unique mount id if there is one */
	uint64_t table_id; /* the other */
	bool is_listed;
	struct filesystem filesystem;
};

struct filesystems {
	struct mutex lock;
	GHashTable *by_key;
	uint64_t boot;
};

unsigned filesystem_traits(const char *type)
{
	for (size_t i = 0; i < G_N_ELEMENTS(known_types); i++) {
		g_auto(GStrv) patterns = g_strsplit(known_types[i].patterns, " ", -1);

		for (char **pattern = patterns; *pattern; pattern++)
			if (g_pattern_match_simple(*pattern, type))
				return known_types[i].traits;
	}
	return 0;
}

static uint64_t random_number(void)
{
	return (uint64_t)g_random_int() << 32 | g_random_int();
}

struct filesystems *filesystems_new(void)
{
	struct filesystems *filesystems = g_new(struct filesystems, 1);
	g_autofree char *boot = NULL;

	g_file_get_contents("/proc/sys/kernel/random/boot_id", &boot, NULL, NULL);
	*filesystems = (struct filesystems){
		.by_key = g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, g_free),
		.boot = boot ? XXH3_64bits(boot, strlen(boot)) : random_number(),
	};
	return filesystems;
}

void filesystems_free(struct filesystems *filesystems)
{
	g_hash_table_unref(filesystems->by_key);
	g_free(filesystems);
}

/* For a mount that the table lacks: one that holds a chroot, or has been detached. */
static const char *type_by_magic(int fd)
{
	struct statfs status = { 0 };

	fstatfs(fd, &status);
	switch ((uint32_t)status.f_type) {
	case EXT4_SUPER_MAGIC:
	case XFS_SUPER_MAGIC:
	case BTRFS_SUPER_MAGIC:
		return "ext4";
	case TMPFS_MAGIC:
		return "tmpfs";
	case RAMFS_MAGIC:
		return "ramfs";
	case OVERLAYFS_SUPER_MAGIC:
		return "overlay";
	case SQUASHFS_MAGIC:
		return "squashfs";
	case NFS_SUPER_MAGIC:
		return "nfs";
	default:
		return "fuse"; /* which is trusted with least */
	}
}

static unsigned with_flags(unsigned traits, const struct mount_entry *entry)
{
	return entry->flags & MS_NOEXEC ? traits | FS_NOEXEC : traits & ~(unsigned)FS_NOEXEC;
}

/* A store to an overlay is timed by the layer that takes it, and only once a sync has reached that
 * layer. The layer's path may be another mount namespace's, and then tells nothing. */
static bool hides_stores(const struct mount_table *table, const struct mount_entry *overlay)
{
	g_auto(GStrv) options = g_strsplit(overlay->options, ",", -1);

	for (char **option = options; *option; option++) {
		const struct mount_entry *upper =
			g_str_has_prefix(*option, "upperdir=")
				? mount_table_covering(table, *option + strlen("upperdir="))
				: NULL;

		if (g_str_equal(*option, "volatile") || g_str_equal(*option, "fsync=volatile") ||
		    (upper && filesystem_traits(upper->type) & FS_UNTIMED_STORES))
			return true;
	}
	return false;
}

static struct known examine(const struct filesystems *filesystems, uint64_t key,
			    const struct statx *status, int directory_fd, const char *name)
{
	owned(mount_table) table = mount_table_read();
	struct known known = { .key = key };
	struct statx listed = { 0 };

	statx(directory_fd, name,
	      AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_STATX_DONT_SYNC,
	      STATX_MNT_ID, &listed);
	const struct mount_entry *entry =
		listed.stx_mask & STATX_MNT_ID ? mount_table_find(table, listed.stx_mnt_id) : NULL;
	uint64_t mounting =
		status->stx_mask & UNIQUE_MOUNT_ID
			? XXH3_64bits_withSeed(&known.key, sizeof(known.key), filesystems->boot)
			: random_number();

	known.table_id = listed.stx_mnt_id;
	known.is_listed = entry;
	known.filesystem.mounting = mounting | 2;
	known.filesystem.traits = entry ? with_flags(filesystem_traits(entry->type), entry)
					: filesystem_traits(type_by_magic(directory_fd));
	if (entry && known.filesystem.traits & FS_COPIES_UP && hides_stores(table, entry))
		known.filesystem.traits |= FS_UNTIMED_STORES;
	if (entry && strstr(entry->options, "nordirplus"))
		known.filesystem.traits |= FS_PLAIN_LISTINGS;
	return known;
}

/* Adds `fresh`, unless it is NULL or another thread was quicker. The mounting is 0 if unknown. */
static struct filesystem recall(struct filesystems *filesystems, uint64_t key,
				const struct known *fresh)
{
	guard(&filesystems->lock);
	struct known *known = g_hash_table_lookup(filesystems->by_key, &key);

	if (!known && fresh) {
		known = g_memdup2(fresh, sizeof(*fresh));
		g_hash_table_insert(filesystems->by_key, &known->key, known);
	}
	return known ? known->filesystem : (struct filesystem){ 0 };
}

struct filesystem filesystems_find(struct filesystems *filesystems, const struct statx *status,
				   int directory_fd, const char *name)
{
	uint64_t key = status->stx_mask & STATX_MOUNT_IDS
			       ? status->stx_mnt_id
			       : makedev(status->stx_dev_major, status->stx_dev_minor);
	struct filesystem filesystem = recall(filesystems, key, NULL);

	if (filesystem.mounting)
		return filesystem;
	struct known fresh = examine(filesystems, key, status, directory_fd, name);

	return recall(filesystems, fresh.key, &fresh);
}

void filesystems_update(struct filesystems *filesystems, const struct mount_table *table)
{
	GHashTableIter each;
	void *value;

	guard(&filesystems->lock);
	for (g_hash_table_iter_init(&each, filesystems->by_key);
	     g_hash_table_iter_next(&each, NULL, &value);) {
		struct known *known = value;
		const struct mount_entry *entry = mount_table_find(table, known->table_id);

		if (entry)
			known->filesystem.traits = with_flags(known->filesystem.traits, entry);
		else if (known->is_listed)
			g_hash_table_iter_remove(&each);
	}
}
