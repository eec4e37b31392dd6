/* Measures a device by reading from it, past the page cache. It takes some 30 reads. */
#pragma once

#include "optimizer/model/device.h"
#include "optimizer/problem.h"

enum { MAX_PROBED_FILES = 16 };

/* Open for reading and not empty, the largest first. Their flags are changed. */
struct probe_files {
	uint32_t count;
	int fds[MAX_PROBED_FILES];
	uint64_t bytes[MAX_PROBED_FILES];
};

void probe_files_close(struct probe_files *files);

/* The kind of local device that has about this latency. */
struct device device_like(double latency_s);

/* False if there was nothing to go by. */
bool probe_device(const struct probe_files *files, const struct stop *stop, struct device *device);
