#include "fs/maintain/devices.h"

#include <fcntl.h>
#include <xxhash.h>

#include "fs/base/cleanup.h"
#include "fs/base/io.h"
#include "fs/dataset/source.h"
#include "fs/maintain/rewrite/survey.h"

enum { SURVEYED_FOR_PROBE = 1000, TRIAL_FILE_BYTES = 4 << 20 };
/* A share is taken to have so many requests under way, until they are seen to take turns. */
enum { REMOTE_OVERLAP = 8 };
/* A model stands until so many reads are off by such a factor. A local disk's was probed, and is
 * only ever made slower: its short seeks and its read-ahead make many real reads quick. */
enum { SAMPLES_TO_CORRECT = 8 };
#define REMOTE_TOLERANCE 1.5
#define LOCAL_TOLERANCE 4
/* Below that time for such a read, a copy cannot save much more than the trip through FUSE. */
enum { TYPICAL_READ_BYTES = 128 * 1024 };
#define LEAST_SLOW_READ_S 0.7e-3
/* A download starts slowly, and a fetch is over before it has got going. */
#define NEW_DOWNLOAD_BYTES_PER_S 25e6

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

/* Its reads have to go one after another, as under a head. */
static struct device as_download(struct device device)
{
	return (struct device){ device.latency_s, device.latency_s,
				MIN(device.bytes_per_s, NEW_DOWNLOAD_BYTES_PER_S) };
}

struct devices devices_load(struct catalog *catalog, const struct options *options,
			    enum device_kind kind, const struct dataset *dataset,
			    const struct disks *disks)
{
	struct devices devices = { .dataset = model_of(kind), .one_device = true };
	dev_t filesystem = dataset_device(dataset);

	devices.knows_disks = true;
	devices.knows_dataset =
		kind != DEVICE_AUTO || recall(catalog, dataset_path(dataset), &devices.dataset);
	for (uint32_t d = 0; d < disks->count; d++) {
		const struct disk *disk = &disks->at[d];

		devices.disks[d] = devices.dataset;
		devices.one_device &= disk->filesystem == filesystem;
		if (kind == DEVICE_AUTO && disk->filesystem != filesystem &&
		    !recall(catalog, disk->path, &devices.disks[d]) && disk->health == DISK_OK)
			devices.knows_disks = false;
		devices.disk_speeds[d] = devices.disks[d].bytes_per_s;
		if (options->store_speed_bytes_per_s[d])
			devices.disk_speeds[d] = (double)options->store_speed_bytes_per_s[d];
	}
	if (dataset_traits(dataset) & FS_STREAMS)
		devices.dataset = as_download(devices.dataset);
	return devices;
}

static void add_file(struct probe_files *files, int fd, uint64_t bytes)
{
	if (fd < 0)
		return;
	files->fds[files->count] = fd;
	files->bytes[files->count++] = bytes;
}

static bool probe(struct probe_files *files, const struct stop *stop, struct device *device)
{
	bool is_measured = probe_device(files, stop, device);

	probe_files_close(files);
	return is_measured;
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

static bool measure_dataset(const struct dataset *dataset, struct job *job, struct device *device)
{
	owned(file_list) survey = NULL;
	struct probe_files files = { 0 };

	if (survey_dataset(dataset, NULL, SURVEYED_FOR_PROBE, job, &survey, NULL))
		return false;
	file_list_sort(survey, largest_first);
	for (uint32_t i = 0; i < MIN(survey->records->len, MAX_PROBED_FILES); i++) {
		const struct file_record *record = file_list_at(survey, i);
		struct file_status status;

		if (solid_bytes(record))
			add_file(&files, source_open(dataset, record->path, &status),
				 solid_bytes(record));
	}
	return probe(&files, job->stop, device);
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

void devices_remember_dataset(struct catalog *catalog, const struct dataset *dataset,
			      struct device device)
{
	remember(catalog, dataset_path(dataset), device);
}

void devices_probe_dataset(struct catalog *catalog, const struct dataset *dataset, struct job *job)
{
	struct device device;

	if (!(dataset_traits(dataset) & FS_REMOTE) && measure_dataset(dataset, job, &device))
		devices_remember_dataset(catalog, dataset, device);
}

void devices_probe_disks(struct catalog *catalog, const struct dataset *dataset,
			 struct disks *disks, struct job *job)
{
	g_autoptr(GArray) segments = disks_list(disks, SEGMENT_NAME_PREFIX, true);
	dev_t filesystem = dataset_device(dataset);
	struct device device;

	for (uint32_t d = 0; d < disks->count && !stop_requested(job->stop); d++) {
		const struct disk *disk = &disks->at[d];
		struct probe_files files = { 0 };

		if (disk->health != DISK_OK || disk->filesystem == filesystem)
			continue;
		for (uint32_t i = 0; i < segments->len && files.count < MAX_PROBED_FILES; i++) {
			const struct segment_file *file =
				&g_array_index(segments, struct segment_file, i);

			if (file->disk == d && file->bytes >= TRIAL_FILE_BYTES)
				add_file(&files, disk_open(disk, segment_name(file->id), O_RDONLY),
					 file->bytes - 2 * PAGE_BYTES);
		}
		if (!files.count)
			add_file(&files, make_trial_file(disk), TRIAL_FILE_BYTES);
		if (probe(&files, job->stop, &device))
			remember(catalog, disk->path, device);
	}
}

/* However quick the disk, a miss also waits for threads to wake. */
static struct device with_overhead(struct device device)
{
	device.latency_s = MAX(device.latency_s, SSD_DEVICE.latency_s);
	device.access_s = MAX(device.access_s, SSD_DEVICE.access_s);
	return device;
}

static bool differs(double a, double b, double factor)
{
	return a > factor * b || b > factor * a;
}

/* A local disk's bursts are full of seeks, and say little of its bandwidth. */
static struct device device_from_costs(const struct reading_costs *costs, bool is_remote,
				       double known_bytes_per_s)
{
	struct device like = device_like(costs->latency_s);
	double overlap = is_remote ? REMOTE_OVERLAP : like.latency_s / like.access_s;

	if (costs->spacing_s > 0 && !device_is_quick(&like))
		overlap =
			device_is_serial(&(struct device){ costs->latency_s, costs->spacing_s, 1 })
				? 1
				: MAX(overlap, CLOUD_DEVICE.latency_s / CLOUD_DEVICE.access_s);
	if (is_remote && !device_is_quick(&like))
		like = CLOUD_DEVICE;
	if (is_remote && costs->bytes_per_s > 0)
		known_bytes_per_s = costs->bytes_per_s;
	return (struct device){ costs->latency_s, costs->latency_s / overlap,
				known_bytes_per_s > 0 ? known_bytes_per_s : like.bytes_per_s };
}

bool devices_learn(const struct devices *devices, const struct dataset *dataset,
		   const struct reading_costs *costs, struct device *device)
{
	const struct device *known = &devices->dataset;
	bool is_remote = dataset_traits(dataset) & FS_REMOTE;

	if (!costs->sample_count ||
	    (devices->knows_dataset &&
	     (costs->may_be_cached || costs->sample_count < SAMPLES_TO_CORRECT)))
		return false;
	double ratio = MAX(costs->latency_s, SSD_DEVICE.latency_s) /
		       MAX(known->latency_s, SSD_DEVICE.latency_s);
	bool is_off = !devices->knows_dataset ||
		      (is_remote ? differs(ratio, 1, REMOTE_TOLERANCE) : ratio > LOCAL_TOLERANCE);

	*device = device_from_costs(costs, is_remote, is_off ? 0 : known->bytes_per_s);
	if (dataset_traits(dataset) & FS_STREAMS)
		*device = as_download(*device);
	return is_off ||
	       (is_remote &&
		(differs(device->bytes_per_s, known->bytes_per_s, REMOTE_TOLERANCE) ||
		 (costs->spacing_s > 0 && device_is_serial(device) != device_is_serial(known))));
}

static double typical_read_s(const struct device *device)
{
	return device->latency_s + TYPICAL_READ_BYTES / device->bytes_per_s;
}

bool devices_favour_store(const struct devices *devices, const struct disks *disks)
{
	struct prefetch_setup setup = devices_setup(devices, disks);

	return typical_read_s(&setup.dataset) >
	       MAX(2 * typical_read_s(&setup.store), LEAST_SLOW_READ_S);
}

struct device device_of_kind(enum device_kind kind, const struct dataset *dataset, struct job *job)
{
	struct device device;

	if (kind == DEVICE_AUTO && measure_dataset(dataset, job, &device))
		return with_overhead(device);
	return model_of(kind);
}

struct prefetch_setup devices_setup(const struct devices *devices, const struct disks *disks)
{
	struct prefetch_setup setup = { .dataset = with_overhead(devices->dataset) };

	for (uint32_t d = 0; d < disks->count; d++) {
		setup.store.latency_s += devices->disks[d].latency_s / disks->count;
		setup.store.access_s += devices->disks[d].access_s / disks->count;
		setup.store.bytes_per_s += devices->disks[d].bytes_per_s / disks->count;
	}
	setup.store = with_overhead(setup.store);
	return setup;
}
