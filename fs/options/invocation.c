#include "fs/options/invocation.h"

#include <errno.h>
#include <string.h>
#include <sys/mount.h>

#include "fs/base/suggest.h"
#include "fs/options/table.h"

const char *const long_flags[] = {
	"--foreground", "--debug", "--options", "--help", "--version", NULL,
};
static const char short_flags[] = "fdohV"; /* in the same order */

static int apply_list(struct invocation *invocation, const char *list, struct failure *why)
{
	if (!list)
		return fail(why, -EINVAL, "-o needs a list of options");
	g_auto(GStrv) options = split_escaped(list, ',');
	int error = 0;

	for (size_t i = 0; options[i] && !error; i++)
		error = option_apply(invocation, options[i], why);
	return error;
}

static int apply_flag(struct invocation *invocation, char flag, struct failure *why)
{
	switch (flag) {
	case 'f':
		invocation->foreground = true;
		return 0;
	case 'd':
		invocation->debug = true;
		return 0;
	case 'h':
		invocation->action = ACTION_HELP;
		return 0;
	case 'V':
		invocation->action = ACTION_VERSION;
		return 0;
	default:
		return fail(why, -EINVAL, "unknown option '-%c'; 'huddlefs --help' lists them",
			    flag);
	}
}

/* These two move *words on if they take the next word as a value. */
static int parse_short(struct invocation *invocation, char *const **words, struct failure *why)
{
	int error = 0;

	for (const char *flag = **words + 1; *flag && !error; flag++) {
		if (*flag == 'o')
			return apply_list(invocation, flag[1] ? flag + 1 : *++*words, why);
		error = apply_flag(invocation, *flag, why);
	}
	return error;
}

static int refuse_long(const char *name, struct failure *why)
{
	const char *nearest = suggest_nearest(name, long_flags);

	for (const struct option_spec *spec = option_specs; spec->name; spec++)
		if (!strcmp(name + 2, spec->name))
			return fail(why, -EINVAL, "unknown option '%s'; did you mean '-o %s'?",
				    name, spec->name);
	if (nearest)
		return fail(why, -EINVAL, "unknown option '%s'; did you mean '%s'?", name, nearest);
	return fail(why, -EINVAL, "unknown option '%s'; 'huddlefs --help' lists them", name);
}

static int parse_long(struct invocation *invocation, char *const **words, struct failure *why)
{
	g_autofree char *name = g_strdup(**words);
	char *value = name;

	strsep(&value, "=");
	for (size_t i = 0; long_flags[i]; i++) {
		if (strcmp(name, long_flags[i]) != 0)
			continue;
		if (short_flags[i] == 'o')
			return apply_list(invocation, value ? value : *++*words, why);
		if (value)
			return fail(why, -EINVAL, "%s takes no value", name);
		return apply_flag(invocation, short_flags[i], why);
	}
	return refuse_long(name, why);
}

static int take_operand(struct invocation *invocation, const char *word, struct failure *why)
{
	if (invocation->mountpoint)
		return fail(why, -EINVAL, "extra operand '%s'; options go after -o", word);
	*(invocation->dataset ? &invocation->mountpoint : &invocation->dataset) = g_strdup(word);
	return 0;
}

static int check_complete(const struct invocation *invocation, struct failure *why)
{
	const struct options *options = &invocation->options;
	size_t stores = options->stores ? g_strv_length(options->stores) : 1;

	if (!invocation->mountpoint)
		return fail(why, -EINVAL, "missing %s; usage: huddlefs DATASET MOUNTPOINT",
			    invocation->dataset ? "mount point" : "dataset and mount point");
	for (size_t i = stores; i < MAX_STORE_DISKS; i++)
		if (options->store_size_bytes[i] || options->store_speed_bytes_per_s[i])
			return fail(why, -EINVAL, "%s has more values than store has folders (%zu)",
				    options->store_size_bytes[i] ? "store_size" : "store_speed",
				    stores);
	return 0;
}

void invocation_init(struct invocation *invocation)
{
	*invocation = (struct invocation){
		.options = { .record = true,
			     .rewrite = true,
			     .populate = true,
			     .settings = default_settings },
		.flags = MS_NOSUID | MS_NODEV,
		.generic_options = g_ptr_array_new_with_free_func(g_free),
		.assignments = g_ptr_array_new_with_free_func(g_free),
	};
}

int invocation_parse(struct invocation *invocation, char *const *words, struct failure *why)
{
	bool flags_ended = false;

	invocation_init(invocation);
	for (; *words; words++) {
		const char *word = *words;
		int error = 0;

		if (flags_ended || word[0] != '-' || !word[1])
			error = take_operand(invocation, word, why);
		else if (word[1] != '-')
			error = parse_short(invocation, &words, why);
		else if (word[2])
			error = parse_long(invocation, &words, why);
		else
			flags_ended = true;
		if (error || invocation->action != ACTION_MOUNT)
			return error;
	}
	invocation->foreground |= invocation->debug;
	invocation->options.read_only |= invocation->options.immutable;
	invocation->options.trusts_mtime |= invocation->options.immutable;
	invocation->kernel_checks_access |= invocation->audience != AUDIENCE_OWNER;
	return check_complete(invocation, why);
}

void invocation_clear(struct invocation *invocation)
{
	g_free(invocation->dataset);
	g_free(invocation->mountpoint);
	g_free(invocation->options.state);
	g_strfreev(invocation->options.stores);
	g_clear_pointer(&invocation->generic_options, g_ptr_array_unref);
	g_clear_pointer(&invocation->assignments, g_ptr_array_unref);
	*invocation = (struct invocation){ 0 };
}

void invocation_print_help(FILE *stream)
{
	fputs("Usage: huddlefs DATASET MOUNTPOINT [-f] [-o OPTION,...]\n"
	      "Show DATASET at MOUNTPOINT, learn which of its bytes are read together, and\n"
	      "serve them from copies that lie next to each other. MOUNTPOINT may be DATASET.\n\n"
	      "  -f, --foreground            stay on the terminal and log there\n"
	      "  -d, --debug                 the same, and print every request\n"
	      "  -o, --options OPTION,...    mount options; may be repeated\n"
	      "  -h, --help                  print this help\n"
	      "  -V, --version               print the version\n\n"
	      "Mount options, with their defaults:\n",
	      stream);
	for (const struct option_spec *spec = option_specs; spec->name; spec++) {
		g_autofree char *usage = g_strjoin("=", spec->name, spec->value, NULL);

		fprintf(stream, "  %-27s %s\n", usage, spec->help);
	}
	fputs("\nThe generic options of mount(8) are accepted too. To unmount, run\n"
	      "'fusermount3 -u MOUNTPOINT'. See huddlefs(1) and huddlectl(1).\n",
	      stream);
}
