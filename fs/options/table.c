#include "fs/options/table.h"

#include <errno.h>
#include <string.h>

#include "fs/base/clock.h"
#include "fs/base/suggest.h"
#include "fs/dataset/mount_table.h"
#include "fs/options/tuning.h"
#include "fs/options/values.h"

#define MAX_REDUNDANCY 1000

const struct settings default_settings = {
	.redundancy = 2,
	.max_size_share = 0.25,
	.cache_bytes = UINT64_C(256) << 20,
	.interval_ns = 600 * NS_PER_S,
	.device = DEVICE_AUTO,
	.keep = KEEP_AUTO,
	.fill_bytes = UINT64_C(1) << 30,
	.optimizer_memory_bytes = UINT64_C(1) << 30,
};

static const char *const device_names[] = { "auto", "hdd", "cloud", "ssd", NULL };
static const char *const keep_names[] = { "auto", "always", "never", NULL };
static const char *const trust_names[] = { "ctime", "mtime", NULL };

/* Generic options that take effect: flags, or else for libfuse. A trailing '=' stands for any
 * value. */
static const char *const generic_options[] = {
	"suid",	       "nosuid",       "dev",	      "nodev",	 "exec",     "noexec",
	"async",       "sync",	       "dirsync",     "atime",	 "noatime",  "diratime",
	"nodiratime",  "symfollow",    "nosymfollow", "fsname=", "context=", "fscontext=",
	"defcontext=", "rootcontext=", NULL,
};

/* Generic options that are meant for mount(8) and systemd, that the dataset's own mount decides, or
 * that a remount copies from the mount table. A trailing '-' stands for any ending. */
static const char *const ignored_options[] = {
	"defaults",   "auto",	  "noauto",	"user",	       "user=",		"users",
	"nouser",     "owner",	  "group",	"nofail",      "_netdev",	"comment=",
	"x-",	      "relatime", "norelatime", "strictatime", "nostrictatime", "lazytime",
	"nolazytime", "iversion", "noiversion", "mand",	       "nomand",	"silent",
	"loud",	      "nonempty", "subtype=",	"helper=",     "uhelper=",	"user_id=",
	"group_id=",  "seclabel", NULL,
};

const char *device_kind_name(enum device_kind kind)
{
	return device_names[kind];
}

const char *keep_mode_name(enum keep_mode mode)
{
	return keep_names[mode];
}

GStrv split_escaped(const char *text, char separator)
{
	GPtrArray *pieces = g_ptr_array_new();
	GString *piece = g_string_new(NULL);

	for (; *text; text++) {
		if (*text == separator) {
			g_ptr_array_add(pieces, g_string_free(piece, false));
			piece = g_string_new(NULL);
			continue;
		}
		if (text[0] == '\\' && text[1] == separator)
			text++;
		g_string_append_c(piece, *text);
	}
	g_ptr_array_add(pieces, g_string_free(piece, false));
	g_ptr_array_add(pieces, NULL);
	return (GStrv)g_ptr_array_free(pieces, false);
}

static bool set_redundancy(struct settings *settings, const char *value)
{
	return parse_decimal(value, &settings->redundancy) && settings->redundancy >= 1 &&
	       settings->redundancy <= MAX_REDUNDANCY;
}

static bool set_max_size(struct settings *settings, const char *value)
{
	settings->max_size_bytes = 0;
	if (strchr(value, '%'))
		return parse_share(value, &settings->max_size_share) &&
		       settings->max_size_share > 0;
	return parse_size(value, &settings->max_size_bytes) && settings->max_size_bytes;
}

static bool set_cache(struct settings *settings, const char *value)
{
	return parse_size(value, &settings->cache_bytes);
}

static bool set_interval(struct settings *settings, const char *value)
{
	return parse_duration(value, &settings->interval_ns);
}

static bool parse_choice(const char *value, const char *const *names, unsigned *choice)
{
	for (*choice = 0; names[*choice]; ++*choice)
		if (!g_ascii_strcasecmp(value, names[*choice]))
			return true;
	return false;
}

static bool set_device(struct settings *settings, const char *value)
{
	return parse_choice(value, device_names, &settings->device);
}

static bool set_keep(struct settings *settings, const char *value)
{
	return parse_choice(value, keep_names, &settings->keep);
}

static bool set_fill(struct settings *settings, const char *value)
{
	return parse_size(value, &settings->fill_bytes);
}

static bool set_optimizer_memory(struct settings *settings, const char *value)
{
	return parse_size(value, &settings->optimizer_memory_bytes) &&
	       settings->optimizer_memory_bytes;
}

static bool apply_state(struct invocation *invocation, const char *value)
{
	g_free(invocation->options.state);
	invocation->options.state = g_strdup(value);
	return *value;
}

static bool apply_store(struct invocation *invocation, const char *value)
{
	GStrv stores = split_escaped(value, ':');

	g_strfreev(invocation->options.stores);
	invocation->options.stores = stores;
	return g_strv_length(stores) <= MAX_STORE_DISKS &&
	       !g_strv_contains((const char *const *)stores, "");
}

/* An empty field leaves that disk's figure to be found out. */
static bool parse_disk_sizes(const char *value, uint64_t sizes[MAX_STORE_DISKS])
{
	g_auto(GStrv) fields = g_strsplit(value, ":", MAX_STORE_DISKS);

	memset(sizes, 0, MAX_STORE_DISKS * sizeof(*sizes));
	for (size_t i = 0; fields[i]; i++)
		if (*fields[i] && !parse_size(fields[i], &sizes[i]))
			return false;
	return *value;
}

static bool apply_store_size(struct invocation *invocation, const char *value)
{
	return parse_disk_sizes(value, invocation->options.store_size_bytes);
}

static bool apply_store_speed(struct invocation *invocation, const char *value)
{
	return parse_disk_sizes(value, invocation->options.store_speed_bytes_per_s);
}

static bool apply_trust(struct invocation *invocation, const char *value)
{
	unsigned choice;
	bool is_known = parse_choice(value, trust_names, &choice);

	invocation->options.trusts_mtime = choice == 1;
	return is_known;
}

static bool apply_metadata_ttl(struct invocation *invocation, const char *value)
{
	return parse_duration(value, &invocation->options.metadata_ttl_ns);
}

#define DEFINE_SWITCH(name, field, state)                                          \
	static bool apply_##name(struct invocation *invocation, const char *value) \
	{                                                                          \
		(void)value;                                                       \
		invocation->field = (state);                                       \
		return true;                                                       \
	}

DEFINE_SWITCH(immutable, options.immutable, true)
DEFINE_SWITCH(norecord, options.record, false)
DEFINE_SWITCH(norewrite, options.rewrite, false)
DEFINE_SWITCH(nopush, options.populate, false)
DEFINE_SWITCH(ro, options.read_only, true)
DEFINE_SWITCH(rw, options.read_only, false)
DEFINE_SWITCH(allow_other, audience, AUDIENCE_EVERYONE)
DEFINE_SWITCH(allow_root, audience, AUDIENCE_OWNER_AND_ROOT)
DEFINE_SWITCH(default_permissions, kernel_checks_access, true)
DEFINE_SWITCH(auto_unmount, auto_unmount, true)
DEFINE_SWITCH(debug, debug, true)
DEFINE_SWITCH(remount, remounts, true)

const struct option_spec option_specs[] = {
	{ "state", "DIR", "holds the catalog (under ~/.cache/huddlefs)", "a folder",
	  .apply = apply_state },
	{ "store", "DIR[:DIR...]", "holds the copies, one folder a disk (STATE/store)",
	  "1 to 32 folders with colons between them", .apply = apply_store },
	{ "redundancy", "R", "bound on the store's bytes over distinct bytes (2)",
	  "a number from 1 to 1000, such as 1.5", .set = set_redundancy },
	{ "max_size", "SIZE", "bound on the store: 500M, 2GiB, 10% (25% of free)",
	  "a size above 0, such as 500M or 2GiB, or a share of the free space up to 100%",
	  .set = set_max_size },
	{ "cache", "SIZE", "bound on data fetched ahead (256M)", "a size such as 256M or 1GiB",
	  .set = set_cache },
	{ "interval", "TIME", "longest wait to optimize; 0 is on request (10m)",
	  "a time such as 90s, 10m or 2h, up to ten years", .set = set_interval },
	{ "device", "KIND", "the cost model: auto, hdd, cloud or ssd (auto)",
	  "auto, hdd, cloud or ssd", .set = set_device },
	{ "keep", "WHEN", "store what is read: auto, always or never (auto)",
	  "auto, always or never", .set = set_keep },
	{ "fill", "SIZE", "bound on what is kept unasked; 0 is off (1G)",
	  "a size such as 200M or 10GiB, or 0", .set = set_fill },
	{ "optimizer_memory", "SIZE", "bound on the optimizer's memory (1G)",
	  "a size above 0, such as 500M or 4GiB", .set = set_optimizer_memory },
	{ "store_size", "SIZE[:SIZE...]", "each store's capacity (from its free space)",
	  "a size for each store, such as 100G:2T", .apply = apply_store_size },
	{ "store_speed", "SIZE[:SIZE...]", "each store's bytes a second (measured)",
	  "bytes a second for each store, such as 150M:500M", .apply = apply_store_speed },
	{ "trust", "TIMESTAMP", "what shows a file unchanged: ctime or mtime (ctime)",
	  "ctime or mtime", .apply = apply_trust },
	{ "metadata_ttl", "TIME", "how old a check of a name or a file may be (0)",
	  "a time such as 1s or 5m, or 0", .apply = apply_metadata_ttl },
	{ "immutable", NULL, "promise that the dataset never changes", .apply = apply_immutable },
	{ "norecord", NULL, "mount as if paused", .apply = apply_norecord },
	{ "norewrite", NULL, "learn and fetch ahead, but copy nothing", .apply = apply_norewrite },
	{ "nopush", NULL, "put nothing in the page cache before it is read",
	  .apply = apply_nopush },
	{ "without", "POLICY[:POLICY...]", "switch policies off, to see what they are worth",
	  "policies with colons between them", .tune = tuning_parse_without },
	{ "ro", NULL, "refuse writes", .apply = apply_ro },
	{ "rw", NULL, "pass writes to the dataset (the default)", .apply = apply_rw },
	{ "allow_other", NULL, "let in every user, with the dataset's permissions",
	  .apply = apply_allow_other },
	{ "allow_root", NULL, "let in root as well as the owner", .apply = apply_allow_root },
	{ "default_permissions", NULL, "have the kernel check permissions",
	  .apply = apply_default_permissions },
	{ "auto_unmount", NULL, "unmount even if the daemon is killed",
	  .apply = apply_auto_unmount },
	{ "remount", NULL, "change the flags and settings of a mount", .apply = apply_remount },
	{ "debug", NULL, "stay in the foreground and print every request", .apply = apply_debug },
	{ 0 },
};

static const struct option_spec *find_spec(const char *name)
{
	for (const struct option_spec *spec = option_specs; spec->name; spec++)
		if (!g_ascii_strcasecmp(name, spec->name))
			return spec;
	return NULL;
}

static int refuse_unknown(const char *name, bool settings_only, struct failure *why)
{
	const char *names[G_N_ELEMENTS(option_specs) + G_N_ELEMENTS(generic_options)] = { 0 };
	size_t count = 0;

	for (const struct option_spec *spec = option_specs; spec->name; spec++)
		if (spec->set || !settings_only)
			names[count++] = spec->name;
	if (!settings_only)
		memcpy(names + count, generic_options, sizeof(generic_options));
	return refuse_unknown_name("option", name, names, "huddlefs --help", why);
}

static int apply_spec(struct invocation *invocation, const struct option_spec *spec,
		      const char *value, struct failure *why)
{
	if (spec->value && !value)
		return fail(why, -EINVAL, "%s needs a value: %s", spec->name, spec->expected);
	if (!spec->value && value)
		return fail(why, -EINVAL, "%s takes no value, but has '%s'", spec->name, value);
	if (spec->tune)
		return spec->tune(&invocation->options.tuning, value, why);
	if (spec->set ? spec->set(&invocation->options.settings, value)
		      : spec->apply(invocation, value))
		return 0;
	return fail(why, -EINVAL, "%s=%s: expected %s", spec->name, value, spec->expected);
}

static bool is_listed(const char *option, const char *const *list)
{
	for (; *list; list++) {
		size_t length = strlen(*list);
		bool open_ended = strchr("=-", (*list)[length - 1]);

		if (!g_ascii_strncasecmp(option, *list, length) && (open_ended || !option[length]))
			return true;
	}
	return false;
}

int option_apply(struct invocation *invocation, const char *option, struct failure *why)
{
	g_autofree char *text = g_strdup(option);
	struct assignment parts = assignment_split(text);
	const struct option_spec *spec = find_spec(parts.name);

	if (spec && spec->set)
		g_ptr_array_add(invocation->assignments, g_strdup(option));
	if (spec)
		return apply_spec(invocation, spec, parts.value, why);
	g_autofree char *name = g_ascii_strdown(parts.name, -1);
	g_autofree char *generic = g_strjoin("=", name, parts.value, NULL);

	if (mount_flags_apply(&invocation->flags, generic))
		return 0;
	if (is_listed(generic, generic_options))
		g_ptr_array_add(invocation->generic_options, g_steal_pointer(&generic));
	else if (*generic && !is_listed(generic, ignored_options))
		return strchr(name, '.') ? tuning_parse_parameter(&invocation->options.tuning,
								  parts.name, parts.value, why)
					 : refuse_unknown(parts.name, false, why);
	return 0;
}

int settings_assign(struct settings *settings, const char *assignment, struct failure *why)
{
	g_autofree char *text = g_strdup(assignment);
	struct assignment parts = assignment_split(text);
	const struct option_spec *spec = find_spec(parts.name);
	struct invocation trial = { .options.settings = *settings };

	if (!spec)
		return refuse_unknown(parts.name, true, why);
	if (!spec->set)
		return fail(why, -EINVAL, "%s cannot be changed while mounted", spec->name);
	int error = apply_spec(&trial, spec, parts.value, why);

	if (!error)
		*settings = trial.options.settings;
	return error;
}
