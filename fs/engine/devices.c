#include "fs/engine/devices.h"

#include <fcntl.h>
#include <xxhash.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/engine/probe.h"
#include "fs/rewrite/survey.h"
#include "fs/store/source.h"

enum { SURVEYED_FOR_PROBE = 1000, TRIAL_FILE_BYTES = 4 << 20 };

/* A path need not be text, so a property is named after its hash. */
static char *property_name(const char *path)
{
	return g_strdup_printf("device %016llx",
			       (unsigned long long)XXH3_64bits(path, strlen(path)));
}

static bool recall(struct catalog *catalog, const char *path, struct device *device)
{
	g_autofree char *name = property_name(path);
	json_auto_t *value = catalog_property(catalog, name);
	struct device saved;

	if (json_unpack(value, "[FFF]", &saved.latency_s, &saved.access_s, &saved.bytes_per_s) ||
	    saved.access_s < 1e-8 || saved.latency_s < saved.access_s || saved.latency_s > 100 ||
	    saved.bytes_per_s < 1e3 || saved.bytes_per_s > 1e12)
		return false;
	*device = saved;
	return true;
}

static void remember(struct catalog *catalog, const char *path, struct device device)
{
	g_autofree char *name = property_name(path);

	catalog_set_property(
		catalog, name,
		json_pack("[fff]", device.latency_s, device.access_s, device.bytes_per_s));
}

/* Until `auto` has been measured, the middle kind is the least wrong. */
static struct device model_of(enum device_kind kind)
{
	if (kind == DEVICE_HDD)
		return HDD_DEVICE;
	return kind == DEVICE_SSD ? SSD_DEVICE : CLOUD_DEVICE;
}

struct devices devices_load(struct catalog *catalog, const struct options *options,
			    enum device_kind kind, const struct dataset *dataset,
			    const struct store *store)
{
	struct devices devices = { .dataset = model_of(kind), .one_device = true };
	dev_t filesystem = dataset_device(dataset);

	devices.complete =
		kind != DEVICE_AUTO || recall(catalog, dataset_path(dataset), &devices.dataset);
	for (uint32_t d = 0; d < store->disk_count; d++) {
		const struct disk *disk = &store->disks[d];

		devices.disks[d] = devices.dataset;
		devices.one_device &= disk->filesystem == filesystem;
		if (kind == DEVICE_AUTO && disk->filesystem != filesystem &&
		    !recall(catalog, disk->path, &devices.disks[d]) && disk->health == DISK_OK)
			devices.complete = false;
		devices.disk_speeds[d] = devices.disks[d].bytes_per_s;
		if (options->store_speed_bytes_per_s[d])
			devices.disk_speeds[d] = (double)options->store_speed_bytes_per_s[d];
	}
	return devices;
}

static void add_file(struct probe_files *files, int fd, uint64_t bytes)
{
	if (fd < 0)
		return;
	files->fds[files->count] = fd;
	files->bytes[files->count++] = bytes;
}

static void probe(struct catalog *catalog, const char *path, struct probe_files *files,
		  const struct stop *stop)
{
	struct device device;

	if (probe_device(files, stop, &device))
		remember(catalog, path, device);
	probe_files_close(files);
}

/* A hole is read without the device. */
static uint64_t solid_bytes(const struct file_record *record)
{
	bool is_sparse = record->blocks && record->blocks * 512 < record->stamp.size_bytes / 2;

	return S_ISREG(record->mode) && !is_sparse ? record->stamp.size_bytes : 0;
}

static int largest_first(const void *left, const void *right)
{
	return COMPARE(solid_bytes(right), solid_bytes(left));
}

static void measure_dataset(struct catalog *catalog, const struct dataset *dataset, struct job *job)
{
	owned(file_table) survey = NULL;
	struct probe_files files = { 0 };

	if (survey_dataset(dataset, NULL, SURVEYED_FOR_PROBE, job, &survey, NULL))
		return;
	file_table_sort(survey, largest_first);
	for (uint32_t i = 0; i < MIN(survey->records->len, MAX_PROBED_FILES); i++) {
		const struct file_record *record = file_table_at(survey, i);

		if (solid_bytes(record))
			add_file(&files, source_open(dataset, record->path), solid_bytes(record));
	}
	probe(catalog, dataset_path(dataset), &files, job->stop);
}

/* It has no name, and is gone when it is closed. */
static int make_trial_file(const struct disk *disk)
{
	auto_fd fd = openat(disk->fd, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
	g_autofree uint32_t *noise = g_malloc(TRIAL_FILE_BYTES);

	for (uint32_t i = 0; i < TRIAL_FILE_BYTES / sizeof(*noise); i++)
		noise[i] = (uint32_t)XXH3_64bits(&i, sizeof(i));
	if (fd < 0 || write_fully(fd, noise, TRIAL_FILE_BYTES, 0) || fdatasync(fd))
		return -1;
	return steal_fd(&fd);
}

void devices_measure(struct catalog *catalog, const struct dataset *dataset, struct store *store,
		     struct job *job)
{
	g_autoptr(GArray) segments = store_list(store, true);
	dev_t filesystem = dataset_device(dataset);

	measure_dataset(catalog, dataset, job);
	for (uint32_t d = 0; d < store->disk_count && !stop_requested(job->stop); d++) {
		const struct disk *disk = &store->disks[d];
		struct probe_files files = { 0 };

		if (disk->health != DISK_OK || disk->filesystem == filesystem)
			continue;
		for (uint32_t i = 0; i < segments->len && files.count < MAX_PROBED_FILES; i++) {
			const struct segment_file *file =
				&g_array_index(segments, struct segment_file, i);

			if (file->disk == d && file->bytes >= TRIAL_FILE_BYTES)
				add_file(&files, disk_open_segment(disk, file->id, O_RDONLY),
					 file->bytes - 2 * PAGE_BYTES);
		}
		if (!files.count)
			add_file(&files, make_trial_file(disk), TRIAL_FILE_BYTES);
		probe(catalog, disk->path, &files, job->stop);
	}
}

/* However quick the disk, a miss also waits for threads to wake. */
static struct device with_overhead(struct device device)
{
	device.latency_s = MAX(device.latency_s, SSD_DEVICE.latency_s);
	device.access_s = MAX(device.access_s, SSD_DEVICE.access_s);
	return device;
}

struct planner_setup devices_setup(const struct devices *devices, const struct store *store,
				   uint64_t cache_bytes)
{
	struct planner_setup setup = { .dataset = with_overhead(devices->dataset),
				       .cache_bytes = cache_bytes };

	for (uint32_t d = 0; d < store->disk_count; d++) {
		setup.store.latency_s += devices->disks[d].latency_s / store->disk_count;
		setup.store.access_s += devices->disks[d].access_s / store->disk_count;
		setup.store.bytes_per_s += devices->disks[d].bytes_per_s / store->disk_count;
	}
	setup.store = with_overhead(setup.store);
	return setup;
}
