#include "fs/base/input.h"

#include <fcntl.h>
#include <stdint.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/text.h"

#define UTF8_MARK "\xef\xbb\xbf"
#define DOS_END_OF_FILE '\x1a'

/* The wide encoding that a byte-order mark names, or NULL. */
static const char *marked_encoding(const char *text, size_t size)
{
	if (size >= 4 && !memcmp(text, "\xff\xfe\0\0", 4))
		return "UTF-32LE";
	if (size >= 4 && !memcmp(text, "\0\0\xfe\xff", 4))
		return "UTF-32BE";
	if (g_str_has_prefix(text, "\xff\xfe"))
		return "UTF-16LE";
	return g_str_has_prefix(text, "\xfe\xff") ? "UTF-16BE" : NULL;
}

/* Any line can start with a mark, because files get joined with cat. */
static void normalize_lines(struct input *input)
{
	const char *from = input->text;
	const char *end = from + input->size_bytes;
	char *to = input->text;

	if (from < end && end[-1] == DOS_END_OF_FILE)
		end--;
	while (from < end) {
		while (g_str_has_prefix(from, UTF8_MARK))
			from += strlen(UTF8_MARK);
		while (from < end && *from != '\r' && *from != '\n')
			*to++ = *from++;
		if (from == end)
			break;

		/* A CRLF that was converted twice is still one line end. */
		size_t returns = strspn(from, "\r");

		if (from[returns] == '\n') {
			from += returns + 1;
			*to++ = '\n';
		} else {
			from += returns;
			memset(to, '\n', returns);
			to += returns;
		}
	}
	*to = '\0';
	input->size_bytes = (size_t)(to - input->text);
}

static int decode(struct input *input, struct failure *why)
{
	const char *encoding = marked_encoding(input->text, input->size_bytes);

	if (encoding) {
		g_autofree char *wide = input->text;

		input->text = g_convert(wide, (gssize)input->size_bytes, "UTF-8", encoding, NULL,
					&input->size_bytes, NULL);
		if (!input->text)
			return fail(why, -EILSEQ, "%s: the %s text is damaged or cut short",
				    input->name, encoding);
	}
	normalize_lines(input);
	if (strlen(input->text) == input->size_bytes)
		return 0;
	input->line_number = 1;
	for (const char *at = input->text; *at; at++)
		input->line_number += *at == '\n';
	return input_fail(input, why, -EILSEQ,
			  "found a NUL byte, so this is not a text file, or is UTF-16 with no "
			  "byte-order mark");
}

static int read_bytes(struct input *input, const char *path, size_t limit_bytes,
		      struct failure *why)
{
	bool is_standard = !strcmp(path, "-");
	struct stat status;
	char piece[64 * 1024];
	ssize_t count = 0;

	*input = (struct input){ .name = g_strdup(is_standard ? "standard input" : path) };
	auto_fd fd = is_standard ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return fail_errno(why, -errno, "cannot open %s", input->name);
	bool fits = fstat(fd, &status) || !S_ISREG(status.st_mode) ||
		    (uint64_t)status.st_size <= limit_bytes;
	g_autoptr(GString) text = g_string_new(NULL);

	while (fits && (count = TEMP_FAILURE_RETRY(read(fd, piece, sizeof(piece)))) > 0) {
		fits = text->len + (size_t)count <= limit_bytes;
		g_string_append_len(text, piece, fits ? count : 0);
	}
	if (count < 0)
		return fail_errno(why, -errno, "cannot read %s", input->name);
	if (!fits)
		return fail(why, -EFBIG, "%s is larger than the limit of %s", input->name,
			    size_words((double)limit_bytes).text);
	input->size_bytes = text->len;
	/* A GString has up to twice the room that it needs. */
	input->text =
		g_realloc(g_string_free(g_steal_pointer(&text), FALSE), input->size_bytes + 1);
	return 0;
}

int input_read(struct input *input, const char *path, size_t limit_bytes, struct failure *why)
{
	return read_bytes(input, path, limit_bytes, why) ?: decode(input, why);
}

int input_read_names(struct input *input, const char *path, size_t limit_bytes, struct failure *why)
{
	int error = read_bytes(input, path, limit_bytes, why);

	if (error)
		return error;
	const char *text = input->text;
	size_t size = input->size_bytes;

	/* Wide text has NULs too, at its start or around its line ends. */
	input->has_nul_ends = *text && strlen(text) < size && !marked_encoding(text, size) &&
			      !memmem(text, size, "\0\n\0", 3);
	return input->has_nul_ends ? 0 : decode(input, why);
}

int input_from_memory(struct input *input, const char *name, const void *bytes, size_t size_bytes,
		      struct failure *why)
{
	*input = (struct input){
		.name = g_strdup(name),
		.text = g_malloc0(size_bytes + 1),
		.size_bytes = size_bytes,
	};
	if (size_bytes)
		memcpy(input->text, bytes, size_bytes);
	return decode(input, why);
}

char *input_next_line(struct input *input)
{
	if (input->next_offset >= input->size_bytes)
		return NULL;

	char *line = input->text + input->next_offset;
	char *end = strchrnul(line, input->has_nul_ends ? '\0' : '\n');

	*end = '\0';
	input->next_offset += (size_t)(end - line) + 1;
	input->line_number++;
	return line;
}

int input_fail(const struct input *input, struct failure *why, int error, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	g_autofree char *message = g_strdup_vprintf(format, arguments);
	va_end(arguments);
	return fail(why, error, "%s, line %zu: %s", input->name, input->line_number, message);
}

void input_clear(struct input *input)
{
	g_free(input->name);
	g_free(input->text);
	*input = (struct input){ 0 };
}
