#include <criterion/criterion.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/dataset/beneath.h"

/* /proc/self is a ready-made tree: "root" and "cwd" are links out of it. */
static void check_opener(int (*opener)(int directory_fd, const char *path, int flags))
{
	auto_fd base = open("/proc/self", O_PATH);
	g_autoptr(GString) far = g_string_new(NULL);
	struct stat status;

	while (far->len < 2 * PATH_MAX)
		g_string_append(far, "./");
	g_string_append(far, "fdinfo");
	const char *reachable[] = { "", "status", "net/dev", far->str };
	const char *escapes[] = { "root", "root/etc",  "cwd/.", "..",
				  "../1", "net/../..", "/etc",	"net/.." };

	for (size_t i = 0; i < G_N_ELEMENTS(reachable); i++) {
		auto_fd fd = opener(base, reachable[i], O_RDONLY);

		cr_assert_geq(fd, 0, "%.20s: %s", reachable[i], strerror(-fd));
		cr_assert(fcntl(fd, F_GETFD) & FD_CLOEXEC);
	}
	for (size_t i = 0; i < G_N_ELEMENTS(escapes); i++) {
		int error = opener(base, escapes[i], O_RDONLY);

		cr_assert(error == -ELOOP || error == -ENOTDIR || error == -EXDEV, "%s",
			  escapes[i]);
	}
	cr_assert_eq(opener(base, "..name", O_RDONLY), -ENOENT);
	auto_fd link = opener(base, "root", O_PATH);

	cr_assert(!fstat(link, &status) && S_ISLNK(status.st_mode));
}

Test(beneath, follows_no_link_and_never_climbs)
{
	check_opener(open_beneath);
}

Test(beneath, does_the_same_without_openat2)
{
	check_opener(open_beneath_stepwise);
}
