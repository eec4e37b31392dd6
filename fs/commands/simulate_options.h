/* The options of huddlectl simulate: those of a mount, and a few for the modelled machine. */
#pragma once

#include "fs/options/invocation.h"

struct simulate_options {
	struct invocation mount;
	bool has_store_device; /* or else the store is on the dataset's */
	enum device_kind store_device;
	int64_t round_trip_ns; /* if the dataset is a share */
	uint32_t reader_count, disk_count;
	uint64_t page_cache_bytes;
	uint64_t layout_page_cache_bytes; /* that the layout is chosen for, if it differs */
};

/* Applies OPTION,... to options that began as zeros and invocation_init(). */
int simulate_options_apply(struct simulate_options *options, const char *list, struct failure *why);
