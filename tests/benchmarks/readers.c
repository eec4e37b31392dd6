/* The benchmarks trust a reader's checksum to notice a wrong byte, and a seed to fix a workload. */
#include <criterion/criterion.h>
#include <glib.h>

/* Runs shell commands in a new folder, with the tools on the path. Returns what they printed. */
static char *run(const char *commands)
{
	g_autofree char *script = g_strconcat("set -e; PATH=$0:$PATH; folder=$(mktemp -d); "
					      "trap 'rm -r \"$folder\"' EXIT; cd \"$folder\"; ",
					      commands, NULL);
	char *tools = BUILD_DIR "/scripts/benchmarks/tools";
	char *words[] = { "/bin/sh", "-c", script, tools, NULL }, *output;
	int status;

	cr_assert(g_spawn_sync(NULL, words, NULL, 0, NULL, NULL, &output, NULL, &status, NULL));
	cr_assert_eq(status, 0, "%s", commands);
	return g_strstrip(output);
}

Test(benchmark_readers, every_mode_gives_one_checksum_and_a_changed_byte_another)
{
	g_autofree char *output = run("city data . 3; city walk 1 3 >walk;"
				      "sum() { replay $1 . 0 <walk | tail -n 1; };"
				      "sum pread; sum mmap; sum spawn;"
				      "printf wrong | dd of=lod2.mesh conv=notrunc status=none "
				      "   bs=1 seek=$(grep -m 1 lod2 walk | cut -f 3);"
				      "sum pread");
	g_auto(GStrv) sums = g_strsplit(output, "\n", 0);

	cr_assert_eq(g_strv_length(sums), 4);
	cr_assert_str_eq(sums[0], sums[1]);
	cr_assert_str_eq(sums[0], sums[2]);
	cr_assert_str_neq(sums[0], sums[3]);
}

Test(benchmark_readers, the_city_stays_the_same)
{
	g_autofree char *output = run("city walk 101 | cksum; city requirements 8 | cksum");

	cr_assert_str_eq(output, "1213184227 239578\n188205517 52940");
}
