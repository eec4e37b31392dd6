#include "fs/base/process.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fs/base/cleanup.h"

static pid_t id_after(const char *status, const char *label)
{
	const char *field = strstr(status, label);

	return field ? (pid_t)strtol(field + strlen(label), NULL, 10) : 0;
}

/* The shorter `stat` would wait for an execve(2), which may be waiting for the caller. */
struct lineage lineage_of(pid_t thread)
{
	char path[32], status[512];

	snprintf(path, sizeof(path), "/proc/%d/status", thread);
	auto_fd fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t length = fd < 0 ? 0 : read(fd, status, sizeof(status) - 1);

	status[MAX(length, 0)] = '\0';
	return (struct lineage){ id_after(status, "\nTgid:") ?: thread,
				 id_after(status, "\nPPid:") };
}
