/* A B+-tree of 4 KiB pages and a reader of it. The pages lie in random order, as they come to in an
 * old database, and the reader learns each page's number only from the page before. */
#include <err.h>
#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/clock.h"
#include "fs/base/io.h"
#include "scripts/benchmarks/tools/tally.h"
#include "scripts/benchmarks/tools/tool.h"

enum {
	PAGE_BYTES = 4096,
	FANOUT = 256,
	LEAVES = FANOUT * FANOUT, /* under the root and one level of branches: 256 MiB */
	PAGES = 1 + FANOUT + LEAVES,
	QUERIES = 60,
	POPULAR_KEYS = 200,
	PAUSE_MS = 12,
};

static const char usage[] = "usage: btree make FILE        write the tree\n"
			    "       btree walk FILE SEED   run range queries on it\n";

/* Leaf k holds key k. The root is page 0. */
struct page {
	uint32_t children[FANOUT]; /* of the root or a branch */
	uint64_t next_leaf;	   /* 0 after the last */
	uint64_t rows[(PAGE_BYTES - FANOUT * 4) / 8 - 1];
};
G_STATIC_ASSERT(sizeof(struct page) == PAGE_BYTES);

/* For each node, numbered breadth first, its page. */
static uint32_t *scatter_nodes(void)
{
	g_autoptr(GRand) random = random_new(1);
	uint32_t *page_of = g_new0(uint32_t, PAGES);

	for (uint32_t node = 1; node < PAGES; node++) {
		uint32_t other = 1 + random_below(random, node);

		page_of[node] = page_of[other];
		page_of[other] = node;
	}
	return page_of;
}

static void make_tree(int fd)
{
	g_autofree uint32_t *page_of = scatter_nodes();
	g_autofree struct page *pages = g_new0(struct page, PAGES);
	uint64_t noise = 0;

	for (uint32_t node = 0; node < PAGES; node++) {
		struct page *page = &pages[page_of[node]];

		fill_with_noise(page->rows, sizeof(page->rows), &noise);
		if (node <= FANOUT)
			memcpy(page->children, &page_of[1 + node * FANOUT], sizeof(page->children));
		else if (node + 1 < PAGES)
			page->next_leaf = page_of[node + 1];
	}
	errno = -write_fully(fd, pages, PAGES * sizeof(*pages), 0);
	if (errno)
		err(1, "cannot write the tree");
}

static void read_page(int fd, uint64_t number, struct page *page, struct tally *tally)
{
	int64_t start_ns = monotonic_ns();

	if (read_fully(fd, page, PAGE_BYTES, number * PAGE_BYTES) != PAGE_BYTES)
		errx(1, "cannot read page %" G_GUINT64_FORMAT, number);
	tally_read(tally, page, PAGE_BYTES, monotonic_ns() - start_ns);
}

static void scan_range(int fd, uint32_t key, uint32_t leaves, struct tally *tally)
{
	struct page page;

	read_page(fd, 0, &page, tally);
	read_page(fd, page.children[key / FANOUT], &page, tally);
	read_page(fd, page.children[key % FANOUT], &page, tally);
	while (--leaves && page.next_leaf)
		read_page(fd, page.next_leaf, &page, tally);
}

/* Nine queries in ten start near a popular key, and the tenth anywhere. */
static uint32_t choose_key(GRand *random)
{
	if (random_below(random, 10) == 0)
		return random_below(random, LEAVES);
	uint32_t popular = random_zipf(random, POPULAR_KEYS) * (LEAVES / POPULAR_KEYS);

	return popular + random_below(random, 16);
}

static void walk_tree(int fd, uint32_t seed)
{
	g_autoptr(GArray) waits_ns = g_array_new(FALSE, FALSE, sizeof(int64_t));
	g_autoptr(GRand) random = random_new(seed);
	struct tally tally = { 0 };

	for (int query = 0; query < QUERIES; query++) {
		uint32_t key = choose_key(random);

		scan_range(fd, key, 8 + random_below(random, 40), &tally);
		tally_end_frame(&tally, waits_ns);
		sleep_ns(PAUSE_MS * NS_PER_MS);
	}
	tally_print(&tally, waits_ns);
}

int main(int argc, char **argv)
{
	gboolean make = argc == 3 && g_str_equal(argv[1], "make");

	if (!make && !(argc == 4 && g_str_equal(argv[1], "walk")))
		exit_with_usage(usage);
	auto_fd fd = open(argv[2], make ? O_WRONLY | O_CREAT | O_TRUNC : O_RDONLY, 0666);

	if (fd < 0)
		err(1, "%s", argv[2]);
	if (make)
		make_tree(fd);
	else
		walk_tree(fd, (uint32_t)parse_number("SEED", argv[3], 0, UINT32_MAX));
	return finish_output();
}
