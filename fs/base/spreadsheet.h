/* Rows and whole numbers, as spreadsheets and data frames write them. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Cuts a line into fields, in place, and drops the empty ones at its end. A field may be quoted as
 * in CSV. Other quotation marks belong to it, as do blanks between tabs: a file's name may have
 * them. */
void spreadsheet_split_row(char *line, char separator, GPtrArray *fields);

/* Reads a whole number that was written as a real, such as 4096.0 or 1e+05. It takes neither 4.000,
 * which may be four thousand, nor an exponent from 1e+11 on, where spreadsheets round. */
bool spreadsheet_whole_real(const char *text, size_t length, uint64_t *number);

/* The length of the error value that `text` begins with, or 0. These are #N/A, #REF!, #NAME? and
 * their like in any language, which would pass for comments. One that words follow is a comment. */
size_t spreadsheet_error_length(const char *text);

/* Commas and blanks separate numbers, but also the thousands of one. Returns the first number in a
 * list that seems to be written so, and its length; or NULL. That is one with a group such as the
 * 000 of 1,000, or one that the list sets off in another way, as in "1,234" or 1,234;5. A list
 * with one separator throughout, such as 1,234, is taken at its word. */
const char *spreadsheet_find_grouped(const char *list, size_t *length);

/* Follows that number in a message. */
#define GROUPED_NUMBER_PROBLEM                                                                   \
	"may be one number or several: leave out the thousands separators, or put ', ' between " \
	"the numbers"
