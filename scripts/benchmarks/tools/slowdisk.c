/* An emulated disk, to go under a loop device and a real filesystem.
 *
 * The mount holds two files. "disk" is the image. It lives in memory, so that only the model costs
 * time, or in a folder on a fast disk, whose reads then go on while the model's time passes.
 * "control" reads as the counters, and takes the name of a profile. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <inttypes.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "scripts/benchmarks/tools/timing.h"
#include "scripts/benchmarks/tools/tool.h"

enum { DISK_INODE = 2, CONTROL_INODE = 3, FOREVER_S = 1000000000 };

static struct disk_timing timing;
static const char *image_folder; /* NULL for memory */
static int image_fd;
static off_t image_bytes;

static struct stat attributes(fuse_ino_t inode)
{
	return (struct stat){
		.st_ino = inode,
		.st_nlink = 1,
		.st_mode = inode == FUSE_ROOT_ID ? S_IFDIR | 0700 : S_IFREG | 0600,
		.st_size = inode == DISK_INODE ? image_bytes : 0,
	};
}

static void on_init(G_GNUC_UNUSED void *data, struct fuse_conn_info *connection)
{
	connection->want |= connection->capable & FUSE_CAP_SPLICE_WRITE;
	connection->max_background = 32;
}

static void on_lookup(fuse_req_t request, G_GNUC_UNUSED fuse_ino_t parent, const char *name)
{
	struct fuse_entry_param entry = { .attr_timeout = FOREVER_S, .entry_timeout = FOREVER_S };

	if (g_str_equal(name, "disk"))
		entry.ino = DISK_INODE;
	else if (g_str_equal(name, "control"))
		entry.ino = CONTROL_INODE;
	entry.attr = attributes(entry.ino);
	fuse_reply_entry(request, &entry);
}

static void on_getattr(fuse_req_t request, fuse_ino_t inode,
		       G_GNUC_UNUSED struct fuse_file_info *file)
{
	struct stat status = attributes(inode);

	fuse_reply_attr(request, &status, FOREVER_S);
}

static void on_open(fuse_req_t request, G_GNUC_UNUSED fuse_ino_t inode, struct fuse_file_info *file)
{
	file->direct_io = 1;
	fuse_reply_open(request, file);
}

static void read_control(fuse_req_t request, size_t size, off_t offset)
{
	struct disk_counters counters = timing_counters(&timing);
	g_autofree char *text =
		g_strdup_printf("requests=%" PRIu64 " seeks=%" PRIu64 " bytes_read=%" PRIu64
				" bytes_written=%" PRIu64 " busy_ms=%" PRId64 "\n",
				counters.requests, counters.seeks, counters.bytes_read,
				counters.bytes_written, counters.busy_ns / NS_PER_MS);

	fuse_reply_buf(request, text, offset ? 0 : MIN(strlen(text), size));
}

static void on_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
		    G_GNUC_UNUSED struct fuse_file_info *file)
{
	struct fuse_bufvec data = FUSE_BUFVEC_INIT(size);

	if (inode == CONTROL_INODE) {
		read_control(request, size, offset);
		return;
	}
	data.buf[0].flags = FUSE_BUF_IS_FD | FUSE_BUF_FD_SEEK;
	data.buf[0].fd = image_fd;
	data.buf[0].pos = offset;
	int64_t done_ns = timing_book(&timing, monotonic_ns(), (uint64_t)offset, size, false);

	if (image_folder)
		posix_fadvise(image_fd, offset, (off_t)size, POSIX_FADV_WILLNEED);
	timing_wait(done_ns);
	fuse_reply_data(request, &data, 0);
}

static int write_control(const char *text, size_t size)
{
	g_autofree char *name = g_strndup(text, size);

	return timing_reset(&timing, g_strstrip(name));
}

static int write_image(const char *data, size_t size, uint64_t offset)
{
	int64_t done_ns = timing_book(&timing, monotonic_ns(), offset, size, true);
	int error = write_fully(image_fd, data, size, offset);

	timing_wait(done_ns);
	return error;
}

static void on_write(fuse_req_t request, fuse_ino_t inode, const char *data, size_t size,
		     off_t offset, G_GNUC_UNUSED struct fuse_file_info *file)
{
	int error = inode == CONTROL_INODE ? write_control(data, size)
					   : write_image(data, size, (uint64_t)offset);

	if (error)
		fuse_reply_err(request, -error);
	else
		fuse_reply_write(request, size);
}

static int serve(struct fuse_session *session)
{
#ifdef HAVE_FUSE_LOOP_CFG_CREATE
	struct fuse_loop_config *config = fuse_loop_cfg_create();

	fuse_loop_cfg_set_max_threads(config, 16);
	int error = fuse_session_loop_mt(session, config);

	fuse_loop_cfg_destroy(config);
#else
	int error =
		fuse_session_loop_mt(session, &(struct fuse_loop_config){ .max_idle_threads = 16 });

#endif
	fuse_session_unmount(session);
	fuse_session_destroy(session);
	return error;
}

int main(int argc, char **argv)
{
	static const struct fuse_lowlevel_ops operations = {
		.init = on_init,
		.lookup = on_lookup,
		.getattr = on_getattr,
		.open = on_open,
		.read = on_read,
		.write = on_write,
	};
	struct fuse_args arguments = FUSE_ARGS_INIT(1, argv);

	if (argc != 3 && argc != 4)
		exit_with_usage("usage: slowdisk GIBIBYTES MOUNTPOINT [IMAGE_FOLDER]\n");
	image_bytes = (off_t)parse_number("GIBIBYTES", argv[1], 1, 4096) << 30;
	image_folder = argv[3];
	image_fd = image_folder ? open(image_folder, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600)
				: memfd_create("slowdisk", MFD_CLOEXEC);
	if (image_fd < 0 || ftruncate(image_fd, image_bytes))
		err(1, "cannot make the image");
	prctl(PR_SET_TIMERSLACK, NS_PER_US);

	struct fuse_session *session =
		fuse_session_new(&arguments, &operations, sizeof(operations), NULL);

	if (!session || fuse_session_mount(session, argv[2]) || fuse_daemonize(0))
		return 1;
	return serve(session) ? 1 : 0;
}
