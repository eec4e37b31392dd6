/* What is known of the dataset's device and of each store's. One thread at a time. */
#pragma once

#include "fs/catalog/catalog.h"
#include "fs/dataset/dataset.h"
#include "fs/maintain/rewrite/job.h"
#include "fs/options/options.h"
#include "fs/serve/io/meter.h"
#include "fs/store/segments/disks.h"
#include "optimizer/model/device.h"
#include "optimizer/prefetch/prefetcher.h"
#include "optimizer/problem.h"

struct devices {
	struct device dataset, disks[MAX_STORE_DISKS];
	double disk_speeds[MAX_STORE_DISKS]; /* the user's where given, else the bandwidth */
	bool one_device;		     /* the dataset and all the store share it */
	bool knows_dataset, knows_disks;     /* and does not only assume them */
};

/* Takes the models from the kind, or for `auto` from what was last measured. */
struct devices devices_load(struct catalog *catalog, const struct options *options,
			    enum device_kind kind, const struct dataset *dataset,
			    const struct disks *disks);

/* These three keep their results in the catalog. A share is never probed, since a small read may
 * cost it a large transfer. */
void devices_probe_disks(struct catalog *catalog, const struct dataset *dataset,
			 struct disks *disks, struct job *job);
void devices_probe_dataset(struct catalog *catalog, const struct dataset *dataset, struct job *job);
void devices_remember_dataset(struct catalog *catalog, const struct dataset *dataset,
			      struct device device);

/* Whether real reads call for another model of the dataset's device, which it then gives. */
bool devices_learn(const struct devices *devices, const struct dataset *dataset,
		   const struct reading_costs *costs, struct device *device);
/* Whether a copy in the store saves time wherever it lies. */
bool devices_favour_store(const struct devices *devices, const struct disks *disks);

/* The model of a kind, with no catalog. For `auto` it measures the dataset's device. */
struct device device_of_kind(enum device_kind kind, const struct dataset *dataset, struct job *job);

struct prefetch_setup devices_setup(const struct devices *devices, const struct disks *disks);

/* probe.c: measures a device by reading from it, past the page cache. It takes some 30 reads. */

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
