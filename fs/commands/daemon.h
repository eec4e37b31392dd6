/* A mount's daemon as huddlectl reaches it: through the files of MOUNTPOINT/.huddlefs. */
#pragma once

#include <glib.h>
#include <jansson.h>
#include <stdbool.h>

#include "fs/base/failure.h"

bool is_mount_point(const char *folder);

/* Returns a file's descriptor. A message tells what is wrong with the mount point, if anything. */
int daemon_open(const char *mountpoint, const char *name, int flags, struct failure *why);

/* Appends a file's contents to `text`. */
int daemon_read(const char *mountpoint, const char *name, GString *text, struct failure *why);

int daemon_read_json(const char *mountpoint, const char *name, json_t **json, struct failure *why);

/* Gives a command and waits for it, with its progress on standard error. A signal that would end
 * the program cancels the command instead; see daemon_exit_status(). On success `result`, if not
 * NULL, receives stats.json as the command left it. */
int daemon_command(const char *mountpoint, const char *command, json_t **result,
		   struct failure *why);

/* Gives a command, and prints what the daemon says of the outcome. */
int daemon_command_aloud(const char *mountpoint, const char *command, struct failure *why);

/* The same, with the path of a temporary file after the command. The file has `text`. */
int daemon_hand_over(const char *mountpoint, const char *command, const GString *text,
		     struct failure *why);

/* As exit_status(), but if a signal cancelled a command, the program now dies of that signal. */
int daemon_exit_status(int result, const struct failure *why);
