/* A catalog in a folder of its own, for a suite's .init and .fini. */
#pragma once

#include <criterion/criterion.h>
#include <ftw.h>
#include <stdio.h>

#include "fs/catalog/catalog.h"

static char *folder;
static struct catalog *catalog;

static void reopen_catalog(void)
{
	struct failure why;

	g_clear_pointer(&catalog, catalog_free);
	cr_assert_eq(catalog_open(folder, &catalog, &why), 0, "%s", why.message);
}

static void make_catalog(void)
{
	folder = g_dir_make_tmp("huddlefs-test-XXXXXX", NULL);
	reopen_catalog();
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *where)
{
	(void)status, (void)type, (void)where;
	return remove(path);
}

static void remove_catalog(void)
{
	catalog_free(catalog);
	nftw(folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
	g_free(folder);
}

static inline struct history *load_history(void)
{
	struct history *history;

	cr_assert_eq(catalog_load_history(catalog, &history, NULL, NULL), 0);
	return history;
}
