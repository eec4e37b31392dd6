/* The gauge, on a procfs and cgroups that are folders of plain files. */
#include "fs/memory/gauge.h"

#include "tests/memory/machine.h"

TestSuite(gauge, .init = make_machine, .fini = remove_machine, .timeout = 60);

static struct memory_reading measure(pid_t thread)
{
	owned(memory_gauge) gauge = memory_gauge_new(proc);

	return memory_gauge_read(gauge, thread);
}

#define assert_available(thread, bytes) cr_assert_eq(measure(thread).available_bytes, bytes)

Test(gauge, a_machine_has_what_meminfo_calls_available)
{
	set_available(100 * MIB);
	assert_available(0, 100 * MIB);
	cr_assert_eq(measure(0).pressure, 0);
	put("proc/pressure/memory", "some avg10=12.50 avg60=3.00 avg300=0.50 total=99\n"
				    "full avg10=2.00 avg60=1.00 avg300=0.10 total=9\n");
	cr_assert_float_eq(measure(0).pressure, 0.125, 1e-9);
}

Test(gauge, what_is_missing_or_makes_no_sense_sets_no_bound)
{
	static const char *const texts[] = { "",
					     "MemTotal: 5 kB",
					     "MemAvailable:",
					     "MemAvailable: -1 kB",
					     "XMemAvailable: 1 kB",
					     "MemAvailable: 99999999999999999999999 kB" };

	assert_available(0, UNBOUNDED_MEMORY);
	for (size_t i = 0; i < G_N_ELEMENTS(texts); i++) {
		put("proc/meminfo", "%s", texts[i]);
		assert_available(0, UNBOUNDED_MEMORY);
	}
	put("proc/pressure/memory", "some avg10=nan");
	cr_assert_eq(measure(0).pressure, 0);
	mount_cgroup2("/");
	put("proc/self/cgroup", "nonsense\n0:\n\n");
	set_cgroup2("", "1", 0);
	assert_available(0, UNBOUNDED_MEMORY);
}

Test(gauge, a_cgroup_leaves_its_limit_less_what_cannot_be_reclaimed)
{
	set_available(1000 * MIB);
	mount_cgroup2("/");
	put("proc/self/cgroup", "0::/job\n");
	set_cgroup2("job", "max", 300 * MIB);
	assert_available(0, 1000 * MIB);
	set_cgroup2("job", "419430400", 300 * MIB);
	assert_available(0, 100 * MIB);
	put("cgroup/job/memory.stat", "anon 1\nfile 99999999\nshmem 5\ninactive_file 2097152\n"
				      "active_file 1048576\nslab_reclaimable 4194304\n");
	assert_available(0, 107 * MIB);
	put("cgroup/job/memory.high", "335544320\n");
	assert_available(0, 27 * MIB);
	put("cgroup/job/memory.high", "4096\n");
	assert_available(0, 0);
}

Test(gauge, the_tightest_of_the_machine_and_the_cgroups_counts_with_its_own_pressure)
{
	set_available(1000 * MIB);
	mount_cgroup2("/");
	put("proc/self/cgroup", "0::/user/job/step\n");
	set_cgroup2("user/job/step", "419430400", 100 * MIB);
	set_cgroup2("user", "524288000", 450 * MIB);
	put("cgroup/user/memory.pressure", "some avg10=40.00\n");
	put("proc/pressure/memory", "some avg10=10.00\n");
	assert_available(0, 50 * MIB);
	cr_assert_float_eq(measure(0).pressure, 0.4, 1e-9);
	set_available(20 * MIB);
	assert_available(0, 20 * MIB);
	cr_assert_float_eq(measure(0).pressure, 0.1, 1e-9);
}

Test(gauge, version_1_counts_where_it_has_the_controller)
{
	set_available(1000 * MIB);
	put("proc/self/mountinfo",
	    "1 0 0:1 / %1$s/cgroup rw - cgroup2 none rw\n"
	    "2 0 0:2 / %1$s/cpu rw - cgroup none rw,cpu\n"
	    "3 0 0:3 / %1$s/v1 rw - cgroup none rw,blkio,memory\n",
	    top);
	put("proc/self/cgroup", "5:cpu:/other\n4:blkio,memory:/slurm/job:1\n0::/\n");
	set_cgroup2("", "1", 0);
	put("v1/memory.limit_in_bytes", "9223372036854771712\n");
	put("v1/slurm/job:1/memory.limit_in_bytes", "%d\n", 200 * MIB);
	put("v1/slurm/job:1/memory.usage_in_bytes", "%d\n", 190 * MIB);
	put("v1/slurm/job:1/memory.stat",
	    "inactive_file 7\ntotal_inactive_file %d\ntotal_active_file %d\n", 20 * MIB, MIB);
	assert_available(0, 31 * MIB);
}

Test(gauge, a_container_finds_its_cgroup_and_none_outside)
{
	set_available(1000 * MIB);
	set_cgroup2("", "104857600", 0);
	set_cgroup2("inner", "52428800", 0);
	mount_cgroup2("/docker/abc");
	put("proc/self/cgroup", "0::/docker/abc\n");
	assert_available(0, 100 * MIB);
	put("proc/self/cgroup", "0::/docker/abc/inner\n");
	assert_available(0, 50 * MIB);
	put("proc/self/cgroup", "0::/docker/abcd\n");
	assert_available(0, 1000 * MIB);
	mount_cgroup2("/");
	put("proc/self/cgroup", "0::/../cgroup/inner\n");
	assert_available(0, 1000 * MIB);
}

Test(gauge, another_process_has_its_own_cgroup)
{
	set_available(1000 * MIB);
	mount_cgroup2("/");
	put("proc/self/cgroup", "0::/\n");
	put("proc/77/cgroup", "0::/job\n");
	set_cgroup2("job", "52428800", 0);
	assert_available(0, 1000 * MIB);
	assert_available(77, 50 * MIB);
	assert_available(78, 1000 * MIB);
}
