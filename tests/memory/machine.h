/* A machine's memory as plain files, for a suite's .init and .fini. */
#pragma once

#include <criterion/criterion.h>
#include <ftw.h>
#include <glib.h>
#include <inttypes.h>
#include <stdio.h>

enum { KIB = 1024, MIB = 1024 * KIB };

static char *top, *proc;

static inline void make_machine(void)
{
	top = g_dir_make_tmp("huddlefs-test-XXXXXX", NULL);
	proc = g_build_filename(top, "proc", NULL);
}

static inline int remove_below(const char *path, const struct stat *status G_GNUC_UNUSED,
			       int type G_GNUC_UNUSED, struct FTW *where G_GNUC_UNUSED)
{
	return remove(path);
}

static inline void remove_machine(void)
{
	nftw(top, remove_below, 4, FTW_DEPTH | FTW_PHYS);
	g_free(top);
	g_free(proc);
}

/* Replaces a file below `top` in one step. */
G_GNUC_PRINTF(2, 3) static inline void put(const char *name, const char *format, ...)
{
	g_autofree char *path = g_build_filename(top, name, NULL);
	g_autofree char *parent = g_path_get_dirname(path);
	va_list values;

	va_start(values, format);
	g_autofree char *text = g_strdup_vprintf(format, values);

	va_end(values);
	g_mkdir_with_parents(parent, 0700);
	cr_assert(g_file_set_contents_full(path, text, -1, G_FILE_SET_CONTENTS_CONSISTENT, 0600,
					   NULL));
}

static inline void set_available(uint64_t bytes)
{
	put("proc/meminfo",
	    "MemTotal: 99999999 kB\nMemFree: 1 kB\nMemAvailable:   %" PRIu64 " kB\n", bytes / KIB);
}

static inline void mount_cgroup2(const char *root)
{
	put("proc/self/mountinfo", "1 0 0:1 %s %s/cgroup rw - cgroup2 none rw\n", root, top);
}

static inline void set_cgroup2(const char *cgroup, const char *limit, uint64_t used_bytes)
{
	g_autofree char *max = g_strdup_printf("cgroup/%s/memory.max", cgroup);
	g_autofree char *current = g_strdup_printf("cgroup/%s/memory.current", cgroup);

	put(max, "%s\n", limit);
	put(current, "%" PRIu64 "\n", used_bytes);
}
