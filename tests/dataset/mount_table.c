#include "fs/dataset/mount_table.h"

#include <criterion/criterion.h>
#include <unistd.h>

#include "fs/dataset/filesystems.h"

static const char text[] =
	"20 1 8:1 / / rw,relatime shared:1 - ext4 /dev/root rw\n"
	"21 20 0:40 / /srv/old\\040scenes rw,noexec master:2 shared:3 - autofs auto rw\n"
	"22 21 0:41 / /srv/old\\040scenes ro,nodev - fuse.sshfs  rw,dirsync,user_id=0\n"
	"23 22 0:42 / /srv/old\\040scenes/a/inner rw,nosuid,noexec - tmpfs none rw\n"
	"cut short\n";

Test(mount_table, a_path_leads_into_the_latest_of_its_deepest_mounts)
{
	owned(mount_table) table = mount_table_parse(text);
	const struct mount_entry *share = mount_table_covering(table, "/srv/old scenes/a");

	cr_assert_eq(table->count, 4);
	cr_assert_eq(share->id, 22);
	cr_assert_str_eq(share->type, "fuse.sshfs");
	cr_assert_eq(share->flags, MS_RDONLY | MS_NODEV | MS_DIRSYNC);
	cr_assert_eq(mount_table_covering(table, "/srv/old scenes2")->id, 20);
	cr_assert_eq(mount_table_restrictions(table, "/srv/old scenes/a"), MS_NODEV | MS_NOSUID);
}

Test(mount_table, the_fstab_tells_of_a_filesystem_that_is_yet_to_come)
{
	owned(mount_table) table = mount_table_parse(text);
	g_autofree char *fstab = NULL;

	close(g_file_open_tmp(NULL, &fstab, NULL));
	g_file_set_contents(fstab,
			    "# comment\n/dev/sda1 / ext4 defaults 0 1\n/swap none swap sw\n"
			    "nas:/a /net/my\\040assets/ nfs nofail\n/dev/sdb /usb vfat noauto\n"
			    "a:b /srv/old\\040scenes fuse.sshfs nofail\n",
			    -1, NULL);
	cr_expect(fstab_has_pending(fstab, table, "/net/my assets/shots"));
	cr_expect_not(fstab_has_pending(fstab, table, "/usb"));
	cr_expect_not(fstab_has_pending(fstab, table, "/none"));
	cr_expect_not(fstab_has_pending(fstab, table, "/srv/old scenes"));
	unlink(fstab);
}

Test(mount_table, an_unknown_filesystem_is_trusted_with_no_generations)
{
	cr_assert_eq(filesystem_traits("ext4"), FS_GENERATIONS);
	cr_assert_eq(filesystem_traits("newfs"), 0);
	cr_assert(filesystem_traits("fuse.squashfuse_ll") & FS_IMAGE);
	cr_assert(filesystem_traits("fuse.rclone") & FS_NO_CTIME);
	cr_assert_eq(filesystem_traits("fuse.newfs"), FS_REMOTE | FS_MAY_RENUMBER |
							      FS_MAY_LACK_CTIME |
							      FS_MAY_IGNORE_ADVICE | FS_BY_NAME);
}
