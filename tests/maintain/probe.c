#include "fs/maintain/devices.h"

#include <criterion/criterion.h>
#include <glib.h>
#include <sys/mman.h>
#include <unistd.h>

Test(probe, memory_is_not_taken_for_a_rotating_disk)
{
	struct probe_files files = { .count = 1, .bytes = { 8 << 20 } };
	struct device device;

	files.fds[0] = memfd_create("disk", MFD_CLOEXEC);
	cr_assert_eq(ftruncate(files.fds[0], (off_t)files.bytes[0]), 0);
	for (int round = 0; round < 20; round++) {
		cr_assert(probe_device(&files, NULL, &device));
		cr_assert(!device_is_quick(&device) || !device_is_serial(&device));
	}
	probe_files_close(&files);
}
