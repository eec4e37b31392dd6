#include "tests/catalog/scratch.h"

TestSuite(catalog, .init = make_catalog, .fini = remove_catalog);

static void add_visit(struct history *history, const struct extent *extents, uint32_t count)
{
	struct visit visit = { 1700000000, trace_add_requirement(&history->trace, extents, count),
			       7,	   100,
			       20,	   0 };

	g_array_append_val(history->trace.visits, visit);
}

/* One visit to one page. */
static void record(const char *path, uint64_t page)
{
	owned(history) history = history_new();

	add_visit(history, &(struct extent){ page, 1, history_file(history, path) }, 1);
	cr_assert_eq(catalog_add_history(catalog, history, NULL), 0);
}

/* `expected` has "PATH@PAGE " for the first extent of each visit. */
static void assert_visits(const char *expected)
{
	owned(history) history = load_history();
	g_autoptr(GString) found = g_string_new(NULL);
	uint32_t count;

	for (uint32_t i = 0; i < history->trace.visits->len; i++) {
		const struct extent *extent = trace_extents(
			&history->trace, trace_visit(&history->trace, i)->requirement, &count);

		g_string_append_printf(found, "%s@%d ", (char *)history->paths->pdata[extent->file],
				       (int)extent->first_page);
	}
	cr_assert_str_eq(found->str, expected, "found %s", found->str);
}

Test(catalog, a_repeat_in_any_order_adds_only_a_visit)
{
	owned(history) history = history_new();
	uint32_t a = history_file(history, "a"), b = history_file(history, "b");

	add_visit(history, (struct extent[]){ { 5, 2, a }, { 9, 1, b } }, 2);
	add_visit(history, (struct extent[]){ { 9, 1, b }, { 5, 2, a } }, 2);
	add_visit(history, (struct extent[]){ { 9, 1, a }, { 5, 2, b } }, 2);
	cr_assert_eq(catalog_add_history(catalog, history, NULL), 0);
	reopen_catalog();
	cr_assert_eq(catalog_counts(catalog).requirements, 2);
	cr_assert_eq(catalog_counts(catalog).last_visit, 3);
	assert_visits("a@5 a@5 a@9 ");
	owned(history) loaded = load_history();
	const struct visit *got = trace_visit(&loaded->trace, 0),
			   *put = trace_visit(&history->trace, 0);

	cr_assert(got->time_s == put->time_s && got->requirement == put->requirement &&
		  got->stream == put->stream && got->pause_us == put->pause_us &&
		  got->think_us == put->think_us && got->repeats == put->repeats);
}

Test(catalog, odd_names_stay_text)
{
	record("'; DROP TABLE file; --", 1);
	record("%_\xff\n/\xc3\xa9/123", 2);
	record("ab\xff\n/x", 3);
	cr_assert_eq(catalog_rename(catalog, "%_\xff\n", "\xfe\xc3\xa9", false, NULL), 0);
	cr_assert_eq(catalog_rename(catalog, "\xfe\xc3\xa9/\xc3\xa9", "1e3", false, NULL), 0);
	assert_visits("'; DROP TABLE file; --@1 1e3/123@2 ab\xff\n/x@3 ");
}

Test(catalog, renaming_a_folder_moves_just_what_is_below_it)
{
	record("d/x", 1);
	record("d/e/y", 2);
	record("d.txt", 3);
	record("d0", 4);
	record("D/x", 5);
	catalog_rename(catalog, "d", "new/place", false, NULL);
	assert_visits("new/place/x@1 new/place/e/y@2 d.txt@3 d0@4 D/x@5 ");
	catalog_rename(catalog, "D", "new/place", true, NULL);
	assert_visits("D/x@1 D/e/y@2 d.txt@3 d0@4 new/place/x@5 ");
}

Test(catalog, a_file_that_is_replaced_keeps_its_history_unless_the_newcomer_has_one)
{
	record("a", 1);
	record("b", 2);
	catalog_rename(catalog, "a.tmp", "a", false, NULL);
	assert_visits("a@1 b@2 ");
	catalog_rename(catalog, "b", "a", false, NULL);
	assert_visits("a@2 ");
	cr_assert_eq(catalog_counts(catalog).errors, 0);
}

static void add_busy_visits(int64_t time_s)
{
	owned(history) history = history_new();

	add_visit(history, &(struct extent){ 2, 1, history_file(history, "new") }, 1);
	g_array_index(history->trace.visits, struct visit, 0).time_s = time_s;
	struct visit visit = *trace_visit(&history->trace, 0);

	while (history->trace.visits->len < 2 * LOG_VISITS)
		g_array_append_val(history->trace.visits, visit);
	cr_assert_eq(catalog_add_history(catalog, history, NULL), 0);
}

Test(catalog, past_its_log_it_summarizes_and_only_what_is_cold_goes_with_its_files)
{
	record("old", 1);
	record("old", 1);
	add_busy_visits(1700000000);
	reopen_catalog();
	owned(history) summarized = load_history();

	cr_assert_eq(summarized->trace.visits->len, LOG_VISITS + 1);
	cr_assert_eq(trace_visit(&summarized->trace, 0)->repeats, 1);
	cr_assert_eq(trace_visit(&summarized->trace, LOG_VISITS)->repeats, MAX_REPEATS);
	cr_assert_eq(catalog_counts(catalog).requirements, 2);
	add_busy_visits(1700000000 + 365 * 86400);
	owned(history) later = load_history();

	cr_assert_eq(later->trace.visits->len, LOG_VISITS);
	cr_assert_eq(catalog_counts(catalog).requirements, 1);
	cr_assert_eq(catalog_counts(catalog).lost_visits, 0);
	cr_assert(later->paths->len == 1 && !strcmp(later->paths->pdata[0], "new"));
}

Test(catalog, forgetting_keeps_the_properties_and_the_count_of_visits)
{
	record("a", 1);
	catalog_set_property(catalog, "kept", json_integer(5));
	catalog_set_property(catalog, "removed", json_true());
	catalog_set_property(catalog, "removed", NULL);
	cr_assert_eq(catalog_forget(catalog, NULL), 0);
	record("b", 2);
	reopen_catalog();
	json_auto_t *kept = catalog_property(catalog, "kept");

	assert_visits("b@2 ");
	cr_assert_eq(catalog_counts(catalog).last_visit, 2);
	cr_assert_eq(json_integer_value(kept), 5);
	cr_assert_null(catalog_property(catalog, "removed"));
}
