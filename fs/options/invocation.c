#include "fs/options/invocation.h"

#include <errno.h>
#include <string.h>
#include <sys/mount.h>

#include "fs/base/suggest.h"
#include "fs/options/table.h"

const struct option long_flags[] = {
	{ "foreground", no_argument, NULL, 'f' },    { "debug", no_argument, NULL, 'd' },
	{ "options", required_argument, NULL, 'o' }, { "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },	     { 0 },
};

/* With this, getopt_long() is silent, and gives the operands in their order, under the code 1. */
#define SHORT_FLAGS "-:fdo:hV"
enum { OPERAND = 1 };

/* Explains a '?' from getopt_long(). `word` is the last that it has left behind. */
static int refuse_flag(const char *word, struct failure *why)
{
	g_autofree char *name = g_strndup(word, strcspn(word, "="));
	const char *names[G_N_ELEMENTS(long_flags)] = { 0 };

	for (size_t i = 0; long_flags[i].name; i++) {
		if (optopt == long_flags[i].val)
			return fail(why, -EINVAL, "%s takes no value", name);
		names[i] = long_flags[i].name;
	}
	if (optopt)
		return fail(why, -EINVAL, "unknown option '-%c'; 'huddlefs --help' lists them",
			    optopt);
	for (const struct option_spec *spec = option_specs; spec->name; spec++)
		if (g_str_equal(name + strlen("--"), spec->name))
			return fail(why, -EINVAL, "unknown option '%s'; did you mean '-o %s'?",
				    name, spec->name);
	const char *nearest = suggest_nearest(name + strlen("--"), names);

	if (nearest)
		return fail(why, -EINVAL, "unknown option '%s'; did you mean '--%s'?", name,
			    nearest);
	return fail(why, -EINVAL, "unknown option '%s'; 'huddlefs --help' lists them", name);
}

static int apply_list(struct invocation *invocation, const char *list, struct failure *why)
{
	g_auto(GStrv) options = split_escaped(list, ',');
	int error = 0;

	for (size_t i = 0; options[i] && !error; i++)
		error = option_apply(invocation, options[i], why);
	return error;
}

static int take_operand(struct invocation *invocation, const char *word, struct failure *why)
{
	if (invocation->mountpoint)
		return fail(why, -EINVAL, "extra operand '%s'; options go after -o", word);
	*(invocation->dataset ? &invocation->mountpoint : &invocation->dataset) = g_strdup(word);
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
		.lasting_options = g_ptr_array_new_with_free_func(g_free),
	};
}

int invocation_parse(struct invocation *invocation, char *const *words, struct failure *why)
{
	int count = (int)g_strv_length((char **)words) + 1, error = 0;
	g_autofree char **argv = g_new(char *, (size_t)count + 1);
	struct options *options = &invocation->options;

	invocation_init(invocation);
	argv[0] = "huddlefs";
	memcpy(argv + 1, words, (size_t)count * sizeof(*argv));
	optind = 0;
	for (int code; (code = getopt_long(count, argv, SHORT_FLAGS, long_flags, NULL)) != -1;) {
		invocation->foreground |= code == 'f';
		invocation->debug |= code == 'd';
		if (code == 'h' || code == 'V')
			invocation->action = code == 'h' ? ACTION_HELP : ACTION_VERSION;
		else if (code == OPERAND || code == 'o')
			error = (code == 'o' ? apply_list : take_operand)(invocation, optarg, why);
		else if (code == ':')
			error = fail(why, -EINVAL, "-o needs a list of options");
		else if (code == '?')
			error = refuse_flag(argv[optind - 1], why);
		if (error || invocation->action != ACTION_MOUNT)
			return error;
	}
	for (; optind < count; optind++) /* those after "--" */
		if ((error = take_operand(invocation, argv[optind], why)))
			return error;
	invocation->foreground |= invocation->debug;
	invocation->kernel_checks_access |= invocation->audience != AUDIENCE_OWNER;
	options->read_only |= options->immutable;
	options->trusts_mtime |= options->immutable;

	if (!invocation->mountpoint)
		return fail(why, -EINVAL, "missing %s; usage: huddlefs DATASET MOUNTPOINT",
			    invocation->dataset ? "mount point" : "dataset and mount point");
	size_t stores = options->stores ? g_strv_length(options->stores) : 1;

	for (size_t i = stores; i < MAX_STORE_DISKS; i++)
		if (options->store_size_bytes[i] || options->store_speed_bytes_per_s[i])
			return fail(why, -EINVAL, "%s has more values than store has folders (%zu)",
				    options->store_size_bytes[i] ? "store_size" : "store_speed",
				    stores);
	return 0;
}

void invocation_clear(struct invocation *invocation)
{
	g_free(invocation->dataset);
	g_free(invocation->mountpoint);
	g_free(invocation->options.state);
	g_strfreev(invocation->options.stores);
	g_clear_pointer(&invocation->generic_options, g_ptr_array_unref);
	g_clear_pointer(&invocation->assignments, g_ptr_array_unref);
	g_clear_pointer(&invocation->lasting_options, g_ptr_array_unref);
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
