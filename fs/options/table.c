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

/* Generic options that go to libfuse. A trailing '=' stands for any value. */
static const char *const libfuse_options[] = { "fsname=",     "context=",     "fscontext=",
					       "defcontext=", "rootcontext=", NULL };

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

/* Those that are not among an invocation's lasting options. */
static const char *const passing_options[] = { "state",	  "store", "auto_unmount",
					       "remount", "debug", NULL };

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

static bool take_size(const char *value, void *size_bytes)
{
	return parse_size(value, size_bytes);
}

static bool take_positive_size(const char *value, void *size_bytes)
{
	return parse_size(value, size_bytes) && *(uint64_t *)size_bytes;
}

static bool take_duration(const char *value, void *duration_ns)
{
	return parse_duration(value, duration_ns);
}

static bool take_redundancy(const char *value, void *field)
{
	double *redundancy = field;

	return parse_decimal(value, redundancy) && *redundancy >= 1 &&
	       *redundancy <= MAX_REDUNDANCY;
}

static bool take_max_size(const char *value, void *field)
{
	struct settings *settings = field;

	settings->max_size_bytes = 0;
	if (strchr(value, '%'))
		return parse_share(value, &settings->max_size_share) &&
		       settings->max_size_share > 0;
	return take_positive_size(value, &settings->max_size_bytes);
}

static bool parse_choice(const char *value, const char *const *names, unsigned *choice)
{
	for (*choice = 0; names[*choice]; ++*choice)
		if (!g_ascii_strcasecmp(value, names[*choice]))
			return true;
	return false;
}

static bool take_device(const char *value, void *kind)
{
	return parse_choice(value, device_names, kind);
}

static bool take_keep(const char *value, void *mode)
{
	return parse_choice(value, keep_names, mode);
}

static bool take_trust(const char *value, void *trusts_mtime)
{
	*(bool *)trusts_mtime = !g_ascii_strcasecmp(value, "mtime");
	return *(bool *)trusts_mtime || !g_ascii_strcasecmp(value, "ctime");
}

static bool take_folder(const char *value, void *field)
{
	char **folder = field;

	g_free(*folder);
	*folder = g_strdup(value);
	return *value;
}

static bool take_folders(const char *value, void *field)
{
	GStrv *folders = field;

	g_strfreev(*folders);
	*folders = split_escaped(value, ':');
	return g_strv_length(*folders) <= MAX_STORE_DISKS &&
	       !g_strv_contains((const char *const *)*folders, "");
}

/* An empty field leaves that disk's figure to be found out. */
static bool take_disk_sizes(const char *value, void *field)
{
	g_auto(GStrv) each = g_strsplit(value, ":", MAX_STORE_DISKS);
	uint64_t *sizes = memset(field, 0, MAX_STORE_DISKS * sizeof(*sizes));

	for (size_t i = 0; each[i]; i++)
		if (*each[i] && !parse_size(each[i], &sizes[i]))
			return false;
	return *value;
}

static bool switch_on(const char *value G_GNUC_UNUSED, void *flag)
{
	*(bool *)flag = true;
	return true;
}

static bool switch_off(const char *value G_GNUC_UNUSED, void *flag)
{
	*(bool *)flag = false;
	return true;
}

static bool let_in_everyone(const char *value G_GNUC_UNUSED, void *audience)
{
	*(enum audience *)audience = AUDIENCE_EVERYONE;
	return true;
}

static bool let_in_root(const char *value G_GNUC_UNUSED, void *audience)
{
	*(enum audience *)audience = AUDIENCE_OWNER_AND_ROOT;
	return true;
}

#define FIELD(name) offsetof(struct invocation, name)
#define SETTING(name) FIELD(options.settings.name)

const struct option_spec option_specs[] = {
	{ "state", "DIR", "holds the catalog (under ~/.cache/huddlefs)", "a folder", take_folder,
	  FIELD(options.state) },
	{ "store", "DIR[:DIR...]", "holds the copies, one folder a disk (STATE/store)",
	  "1 to 32 folders with colons between them", take_folders, FIELD(options.stores) },
	{ "redundancy", "R", "bound on the store's bytes over distinct bytes (2)",
	  "a number from 1 to 1000, such as 1.5", take_redundancy, SETTING(redundancy) },
	{ "max_size", "SIZE", "bound on the store: 500M, 2GiB, 10% (25% of free)",
	  "a size above 0, such as 500M or 2GiB, or a share of the free space up to 100%",
	  take_max_size, FIELD(options.settings) },
	{ "cache", "SIZE", "ceiling on data fetched ahead (256M)", "a size such as 256M or 1GiB",
	  take_size, SETTING(cache_bytes) },
	{ "interval", "TIME", "longest wait to optimize; 0 is on request (10m)",
	  "a time such as 90s, 10m or 2h, up to ten years", take_duration, SETTING(interval_ns) },
	{ "device", "KIND", "the cost model: auto, hdd, cloud or ssd (auto)",
	  "auto, hdd, cloud or ssd", take_device, SETTING(device) },
	{ "keep", "WHEN", "store what is read: auto, always or never (auto)",
	  "auto, always or never", take_keep, SETTING(keep) },
	{ "fill", "SIZE", "bound on what is kept unasked; 0 is off (1G)",
	  "a size such as 200M or 10GiB, or 0", take_size, SETTING(fill_bytes) },
	{ "optimizer_memory", "SIZE", "bound on the optimizer's memory (1G)",
	  "a size above 0, such as 500M or 4GiB", take_positive_size,
	  SETTING(optimizer_memory_bytes) },
	{ "store_size", "SIZE[:SIZE...]", "each store's capacity (from its free space)",
	  "a size for each store, such as 100G:2T", take_disk_sizes,
	  FIELD(options.store_size_bytes) },
	{ "store_speed", "SIZE[:SIZE...]", "each store's bytes a second (measured)",
	  "bytes a second for each store, such as 150M:500M", take_disk_sizes,
	  FIELD(options.store_speed_bytes_per_s) },
	{ "trust", "TIMESTAMP", "what shows a file unchanged: ctime or mtime (ctime)",
	  "ctime or mtime", take_trust, FIELD(options.trusts_mtime) },
	{ "metadata_ttl", "TIME", "how old a check of a name or a file may be (0)",
	  "a time such as 1s or 5m, or 0", take_duration, FIELD(options.metadata_ttl_ns) },
	{ "immutable", NULL, "promise that the dataset never changes", NULL, switch_on,
	  FIELD(options.immutable) },
	{ "norecord", NULL, "mount as if paused", NULL, switch_off, FIELD(options.record) },
	{ "norewrite", NULL, "learn and fetch ahead, but copy nothing", NULL, switch_off,
	  FIELD(options.rewrite) },
	{ "nopush", NULL, "put nothing in the page cache before it is read", NULL, switch_off,
	  FIELD(options.populate) },
	{ "without", "POLICY[:POLICY...]", "switch policies off, to see what they are worth",
	  "policies with colons between them", NULL, 0 },
	{ "ro", NULL, "refuse writes", NULL, switch_on, FIELD(options.read_only) },
	{ "rw", NULL, "pass writes to the dataset (the default)", NULL, switch_off,
	  FIELD(options.read_only) },
	{ "allow_other", NULL, "let in every user, with the dataset's permissions", NULL,
	  let_in_everyone, FIELD(audience) },
	{ "allow_root", NULL, "let in root as well as the owner", NULL, let_in_root,
	  FIELD(audience) },
	{ "default_permissions", NULL, "have the kernel check permissions", NULL, switch_on,
	  FIELD(kernel_checks_access) },
	{ "auto_unmount", NULL, "unmount even if the daemon is killed", NULL, switch_on,
	  FIELD(auto_unmount) },
	{ "remount", NULL, "change the flags and settings of a mount", NULL, switch_on,
	  FIELD(remounts) },
	{ "debug", NULL, "stay in the foreground and print every request", NULL, switch_on,
	  FIELD(debug) },
	{ 0 },
};

bool option_is_setting(const struct option_spec *spec)
{
	return spec->offset >= FIELD(options.settings) &&
	       spec->offset < FIELD(options.settings) + sizeof(struct settings);
}

static const struct option_spec *find_spec(const char *name)
{
	for (const struct option_spec *spec = option_specs; spec->name; spec++)
		if (!g_ascii_strcasecmp(name, spec->name))
			return spec;
	return NULL;
}

static int refuse_unknown(const char *name, bool settings_only, struct failure *why)
{
	g_autoptr(GPtrArray) names = g_ptr_array_new();

	for (const struct option_spec *spec = option_specs; spec->name; spec++)
		if (option_is_setting(spec) || !settings_only)
			g_ptr_array_add(names, (char *)spec->name);
	for (size_t i = 0; !settings_only && mount_flag_options[i].name; i++)
		g_ptr_array_add(names, (char *)mount_flag_options[i].name);
	for (size_t i = 0; !settings_only && libfuse_options[i]; i++)
		g_ptr_array_add(names, (char *)libfuse_options[i]);
	g_ptr_array_add(names, NULL);
	return refuse_unknown_name("option", name, (const char **)names->pdata, "huddlefs --help",
				   why);
}

static int apply_spec(struct invocation *invocation, const struct option_spec *spec,
		      const char *value, struct failure *why)
{
	if (spec->value && !value)
		return fail(why, -EINVAL, "%s needs a value: %s", spec->name, spec->expected);
	if (!spec->value && value)
		return fail(why, -EINVAL, "%s takes no value, but has '%s'", spec->name, value);
	if (!spec->parse)
		return tuning_parse_without(&invocation->options.tuning, value, why);
	if (!spec->parse(value, (char *)invocation + spec->offset))
		return fail(why, -EINVAL, "%s=%s: expected %s", spec->name, value, spec->expected);
	return 0;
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

bool option_list_assigns(const char *list)
{
	g_auto(GStrv) options = split_escaped(list, ',');

	for (char **option = options; *option; option++) {
		struct assignment parts = assignment_split(*option);

		if (parts.value && find_spec(parts.name))
			return true;
	}
	return false;
}

int option_apply(struct invocation *invocation, const char *option, struct failure *why)
{
	g_autofree char *text = g_strdup(option);
	struct assignment parts = assignment_split(text);
	const struct option_spec *spec = find_spec(parts.name);

	if (*option && !(spec && g_strv_contains(passing_options, spec->name)))
		g_ptr_array_add(invocation->lasting_options, g_strdup(option));
	if (spec && option_is_setting(spec))
		g_ptr_array_add(invocation->assignments, g_strdup(option));
	if (spec)
		return apply_spec(invocation, spec, parts.value, why);
	g_autofree char *name = g_ascii_strdown(parts.name, -1);
	g_autofree char *generic = g_strjoin("=", name, parts.value, NULL);

	for (const struct libmnt_optmap *flag = mount_flag_options; flag->name; flag++)
		if (g_str_equal(generic, flag->name))
			return mnt_optstr_get_flags(generic, &invocation->flags,
						    mount_flag_options);
	if (is_listed(generic, libfuse_options))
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
	if (!option_is_setting(spec))
		return fail(why, -EINVAL, "%s cannot be changed while mounted", spec->name);
	int error = apply_spec(&trial, spec, parts.value, why);

	if (!error)
		*settings = trial.options.settings;
	return error;
}
