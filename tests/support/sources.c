#include "tests/support/sources.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "tests/support/janitor.h"

static void make_folder(const char *path)
{
	require_root();
	must(g_mkdir_with_parents(path, 0755));
}

static bool is_mounted(const char *mountpoint)
{
	g_auto(GStrv) mounts = mounts_below(mountpoint, NULL);

	return mounts[0];
}

static pid_t start_daemon(struct rig *rig, const char *mountpoint, const char *const *words)
{
	make_folder(mountpoint);
	pid_t daemon = fork_child();

	if (!daemon) {
		execvp(words[0], (char *const *)words);
		_exit(127);
	}
	janitor_watch(rig->janitor, daemon);
	cr_assert(within(20, is_mounted(mountpoint)), "%s did not mount", words[0]);
	return daemon;
}

pid_t mount_bindfs(struct rig *rig, const char *folder, const char *mountpoint, const char *options)
{
	make_folder(folder);
	return start_daemon(rig, mountpoint,
			    WORDS("bindfs", "-f", "-o", options ?: "rw", folder, mountpoint));
}

/* Its "ssh" is the server itself, on a pipe. */
pid_t mount_sshfs(struct rig *rig, const char *folder, const char *mountpoint, const char *options)
{
	const char *ssh = in_scratch(rig, "ssh");

	make_folder(folder);
	file_put(ssh, "#!/bin/sh\nexec /usr/lib/openssh/sftp-server\n");
	must(chmod(ssh, 0755));
	return start_daemon(rig, mountpoint,
			    WORDS("sshfs", "-f", "-o",
				  rig_text(rig, "ssh_command=%s,%s", ssh, options ?: "rw"),
				  rig_text(rig, "share:%s", folder), mountpoint));
}

pid_t mount_mergerfs(struct rig *rig, const char *folder, const char *mountpoint)
{
	return start_daemon(rig, mountpoint, WORDS("mergerfs", "-f", folder, mountpoint));
}

pid_t mount_rclone(struct rig *rig, const char *folder, const char *mountpoint)
{
	make_folder(folder);
	return start_daemon(rig, mountpoint,
			    WORDS("rclone", "mount", "--quiet", "--config=/dev/null", "--cache-dir",
				  in_scratch(rig, "rclone"), folder, mountpoint));
}

void mount_image(struct rig *rig, const char *folder, const char *mountpoint)
{
	const char *image = in_scratch(rig, "image");

	make_folder(mountpoint);
	unlink(image);
	must_run("mksquashfs", folder, image, "-noD", "-noF", "-all-time", "1700000000", "-quiet",
		 "-no-progress");
	must_run("mount", "-o", "loop,ro", image, mountpoint);
}

void mount_tmpfs(const char *mountpoint, unsigned long flags)
{
	make_folder(mountpoint);
	must(mount("none", mountpoint, "tmpfs", flags, "mode=755"));
}

void mount_bound(const char *folder, const char *mountpoint)
{
	make_folder(mountpoint);
	must(mount(folder, mountpoint, NULL, MS_BIND, NULL));
}

void daemon_freeze(pid_t daemon)
{
	must(kill(daemon, SIGSTOP));
	must(waitpid(daemon, NULL, WUNTRACED));
}

void daemon_thaw(pid_t daemon)
{
	must(kill(daemon, SIGCONT));
}

void forbid_system_call(int number, int error)
{
	struct sock_filter filter[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	require_root();
	must(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
		   &(struct sock_fprog){ G_N_ELEMENTS(filter), filter }));
}
