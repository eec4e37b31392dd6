/* What is known of the dataset's device and of each store's. One thread at a time. */
#pragma once

#include "fs/catalog/catalog.h"
#include "fs/dataset/dataset.h"
#include "fs/rewrite/job.h"
#include "fs/store/store.h"
#include "optimizer/planning/planner.h"

struct devices {
	struct device dataset, disks[MAX_STORE_DISKS];
	double disk_speeds[MAX_STORE_DISKS]; /* the user's where given, else the bandwidth */
	bool one_device;		     /* the dataset and all the store share it */
	bool complete;			     /* nothing is still a guess */
};

/* Takes the models from the kind, or for `auto` from what was last measured. */
struct devices devices_load(struct catalog *catalog, const struct options *options,
			    enum device_kind kind, const struct dataset *dataset,
			    const struct store *store);

/* Measures them, and keeps the results in the catalog. */
void devices_measure(struct catalog *catalog, const struct dataset *dataset, struct store *store,
		     struct job *job);

struct planner_setup devices_setup(const struct devices *devices, const struct store *store,
				   uint64_t cache_bytes);
