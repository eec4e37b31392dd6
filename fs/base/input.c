#include "fs/base/input.h"

#include <fcntl.h>
#include <stdint.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/base/cleanup.h"
#include "fs/base/text.h"

#define UTF8_MARK "\xef\xbb\xbf"
#define DOS_END_OF_FILE '\x1a'
#define FIRST_READ_BYTES ((size_t)64 << 10)

/* Names the wide encoding that the text is in, or returns NULL. Without a mark, UTF-16 shows in
 * the zero half of its first two characters. */
static const char *wide_encoding(const char *text, size_t size)
{
	if (size >= 4 && !memcmp(text, "\xff\xfe\0\0", 4))
		return "UTF-32LE";
	if (size >= 4 && !memcmp(text, "\0\0\xfe\xff", 4))
		return "UTF-32BE";
	if (size >= 2 && !memcmp(text, "\xff\xfe", 2))
		return "UTF-16LE";
	if (size >= 2 && !memcmp(text, "\xfe\xff", 2))
		return "UTF-16BE";
	if (size >= 4 && text[0] && !text[1] && text[2] && !text[3])
		return "UTF-16LE";
	if (size >= 4 && !text[0] && text[1] && !text[2] && text[3])
		return "UTF-16BE";
	return NULL;
}

/* Returns false if only a first part of the text could be converted. */
static bool convert(struct input *input, const char *encoding)
{
	gsize taken = 0;
	gsize written = 0;
	gsize size = input->size_bytes;
	char *text =
		g_convert(input->text, (gssize)size, "UTF-8", encoding, &taken, &written, NULL);

	if (!text)
		text = g_convert(input->text, (gssize)taken, "UTF-8", encoding, NULL, &written,
				 NULL);
	g_free(input->text);
	input->text = text ? text : g_strdup("");
	input->size_bytes = text ? written : 0;
	return text && taken == size;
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
	const char *encoding = wide_encoding(input->text, input->size_bytes);
	bool whole = !encoding || convert(input, encoding);

	normalize_lines(input);
	if (whole && strlen(input->text) == input->size_bytes)
		return 0;

	input->line_number = 1;
	for (const char *at = input->text; *at; at++)
		input->line_number += *at == '\n';
	if (!whole)
		return input_fail(input, why, -EILSEQ, "the %s text is damaged or cut short",
				  encoding);
	return input_fail(input, why, -EILSEQ, "found a NUL byte, so this is not a text file");
}

static int fail_too_large(const struct input *input, size_t limit_bytes, struct failure *why)
{
	return fail(why, -EFBIG, "%s is larger than the limit of %s", input->name,
		    size_words((double)limit_bytes).text);
}

static int read_all(struct input *input, int fd, size_t limit_bytes, struct failure *why)
{
	size_t room = FIRST_READ_BYTES;
	struct stat status;

	if (!fstat(fd, &status) && S_ISREG(status.st_mode)) {
		if ((uint64_t)status.st_size > limit_bytes)
			return fail_too_large(input, limit_bytes, why);
		room = MAX(room, (size_t)status.st_size + 1);
	}
	input->text = g_malloc(room + 1);
	for (;;) {
		ssize_t got = read(fd, input->text + input->size_bytes, room - input->size_bytes);

		if (got < 0 && errno == EINTR)
			continue;
		if (got < 0)
			return fail_errno(why, -errno, "cannot read %s", input->name);
		if (!got)
			break;
		input->size_bytes += (size_t)got;
		if (input->size_bytes > limit_bytes)
			return fail_too_large(input, limit_bytes, why);
		if (input->size_bytes == room) {
			room += MIN(room, limit_bytes - room + 1);
			input->text = g_realloc(input->text, room + 1);
		}
	}
	input->text[input->size_bytes] = '\0';
	return 0;
}

int input_read(struct input *input, const char *path, size_t limit_bytes, struct failure *why)
{
	bool standard = !strcmp(path, "-");

	*input = (struct input){ .name = g_strdup(standard ? "standard input" : path) };

	auto_fd fd = standard ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return fail_errno(why, -errno, "cannot open %s", input->name);

	int error = read_all(input, fd, limit_bytes, why);

	return error ? error : decode(input, why);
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
	char *end = strchrnul(line, '\n');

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
