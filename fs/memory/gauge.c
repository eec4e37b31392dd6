#include "fs/memory/gauge.h"

#include <fcntl.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/dataset/mount_table.h"

enum { MAX_TEXT_BYTES = 8192 };

/* What the two versions call the same things. Each list ends with NULL. */
static const struct cgroup_version {
	const char *type, *controller;
	const char *limits[3], *usage;
	const char *reclaimable[4]; /* in memory.stat */
} versions[] = {
	{ "cgroup",
	  "memory",
	  { "memory.limit_in_bytes" },
	  "memory.usage_in_bytes",
	  { "total_active_file ", "total_inactive_file " } },
	{ "cgroup2",
	  "",
	  { "memory.max", "memory.high" },
	  "memory.current",
	  { "active_file ", "inactive_file ", "slab_reclaimable " } },
};

struct memory_gauge {
	char *proc;
	/* Of the hierarchy that has the memory controller, or all NULL. A container sees only the
	 * part below `root`. */
	const struct cgroup_version *version;
	char *point, *root;
};

/* Gives an empty text if the file cannot be read. */
static const char *read_text(const char *folder, const char *name, char text[MAX_TEXT_BYTES])
{
	g_autofree char *path = g_build_filename(folder, name, NULL);
	auto_fd fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t count = fd < 0 ? 0 : read_fully(fd, text, MAX_TEXT_BYTES - 1, 0);

	text[MAX(count, 0)] = '\0';
	return text;
}

/* What follows a label at the start of a line, or "". */
static const char *after_label(const char *text, const char *label)
{
	for (const char *line = text; line; line = strchr(line, '\n')) {
		line += *line == '\n';
		if (g_str_has_prefix(line, label))
			return line + strlen(label);
	}
	return "";
}

static uint64_t number_or(const char *text, uint64_t otherwise)
{
	text += strspn(text, " \t");
	return g_ascii_isdigit(*text) ? MIN(g_ascii_strtoull(text, NULL, 10), UNBOUNDED_MEMORY)
				      : otherwise;
}

static double read_pressure(const char *folder, const char *name)
{
	char text[MAX_TEXT_BYTES];
	double percent =
		g_ascii_strtod(after_label(read_text(folder, name, text), "some avg10="), NULL);

	return percent > 0 ? MIN(percent / 100, 1) : 0;
}

/* The list has commas between its words. That of cgroup v2 is empty, as its controller's name is.
 */
static bool lists_controller(const char *list, const char *controller)
{
	g_auto(GStrv) words = g_strsplit(list, ",", 0);

	return *controller ? g_strv_contains((const char *const *)words, controller) : !*list;
}

/* Where both versions are mounted, v1 has the controller. */
struct memory_gauge *memory_gauge_new(const char *proc)
{
	struct memory_gauge *gauge = g_new0(struct memory_gauge, 1);
	g_autofree char *path = g_build_filename(proc, "self", "mountinfo", NULL);
	g_autofree char *text = NULL;

	g_file_get_contents(path, &text, NULL, NULL);
	owned(mount_table) table = mount_table_parse(text ?: "");

	gauge->proc = g_strdup(proc);
	for (size_t v = 0; v < G_N_ELEMENTS(versions); v++) {
		for_each_mount(entry, table) {
			if (g_strcmp0(entry->type, versions[v].type) ||
			    (*versions[v].controller &&
			     !lists_controller(entry->options, versions[v].controller)))
				continue;
			gauge->version = &versions[v];
			gauge->point = g_strdup(entry->point);
			gauge->root = g_strdup(entry->root);
			return gauge;
		}
	}
	return gauge;
}

void memory_gauge_free(struct memory_gauge *gauge)
{
	g_free(gauge->proc);
	g_free(gauge->point);
	g_free(gauge->root);
	g_free(gauge);
}

/* The folder of a thread's cgroup, as a new string, or NULL if that is out of sight. */
static char *find_cgroup(const struct memory_gauge *gauge, pid_t thread)
{
	g_autofree char *name =
		thread ? g_strdup_printf("%d/cgroup", thread) : g_strdup("self/cgroup");
	char text[MAX_TEXT_BYTES];
	g_auto(GStrv) lines = g_strsplit(read_text(gauge->proc, name, text), "\n", 0);

	for (char **line = lines; *line; line++) {
		g_auto(GStrv) fields = g_strsplit(*line, ":", 3); /* id:controllers:path */

		if (g_strv_length(fields) < 3 ||
		    !lists_controller(fields[1], gauge->version->controller) ||
		    !mount_point_covers(gauge->root, fields[2]))
			continue;
		const char *below = fields[2] + strlen(gauge->root);

		/* From inside a cgroup namespace, a path outside begins with "/..". */
		return g_str_has_prefix(below, "..") ? NULL
						     : g_build_filename(gauge->point, below, NULL);
	}
	return NULL;
}

/* Lowers a reading to what one cgroup leaves. Its statistics are slow to gather, and are read only
 * if they can matter. */
static void apply_cgroup(const struct cgroup_version *version, const char *folder,
			 struct memory_reading *reading)
{
	uint64_t limit_bytes = UNBOUNDED_MEMORY;
	char text[MAX_TEXT_BYTES];

	for (const char *const *name = version->limits; *name; name++) {
		uint64_t bytes = number_or(read_text(folder, *name, text), UNBOUNDED_MEMORY);

		limit_bytes = MIN(limit_bytes, bytes);
	}
	if (limit_bytes == UNBOUNDED_MEMORY)
		return;
	uint64_t used_bytes = number_or(read_text(folder, version->usage, text), 0);

	if (limit_bytes >= used_bytes + reading->available_bytes)
		return;
	read_text(folder, "memory.stat", text);
	for (const char *const *label = version->reclaimable; *label; label++) {
		uint64_t bytes = number_or(after_label(text, *label), 0);

		used_bytes -= MIN(bytes, used_bytes);
	}
	uint64_t available_bytes = limit_bytes - MIN(used_bytes, limit_bytes);

	if (available_bytes < reading->available_bytes)
		*reading = (struct memory_reading){ available_bytes,
						    read_pressure(folder, "memory.pressure") };
}

struct memory_reading memory_gauge_read(const struct memory_gauge *gauge, pid_t thread)
{
	const uint64_t most_kib = UNBOUNDED_MEMORY >> 10;
	char text[MAX_TEXT_BYTES];
	uint64_t available_kib = number_or(
		after_label(read_text(gauge->proc, "meminfo", text), "MemAvailable:"), most_kib);
	struct memory_reading reading = { MIN(available_kib, most_kib) << 10,
					  read_pressure(gauge->proc, "pressure/memory") };
	g_autofree char *folder = gauge->version ? find_cgroup(gauge, thread) : NULL;

	/* Each cgroup above it has a limit of its own, which it shares with others. */
	while (folder && strlen(folder) >= strlen(gauge->point)) {
		apply_cgroup(gauge->version, folder, &reading);
		*strrchr(folder, '/') = '\0';
	}
	return reading;
}
