#include "fs/serve/service.h"

static void lose_segment(void *prefetcher, uint32_t segment)
{
	prefetcher_lose_segment(prefetcher, segment);
}

struct service *service_new(struct generation *generation, struct workload *predictor,
			    const struct prefetch_setup *setup)
{
	const struct manifest *manifest = generation->manifest;
	struct service *service = g_new0(struct service, 1);

	service->generation = generation;
	service->predictor = predictor ?: workload_empty(manifest->units);
	service->prefetcher = prefetcher_new(service->predictor, manifest->map, setup);
	service->served_pages = g_new0(uint8_t, manifest->units->count);
	for (uint32_t file = 0; file < manifest->files->records->len; file++)
		if (file_table_at(manifest->files, file)->is_void)
			prefetcher_retire_file(service->prefetcher, file);
	generation_watch(generation, lose_segment, service->prefetcher);
	return service;
}

void service_free(struct service *service)
{
	prefetcher_free(service->prefetcher);
	workload_free(service->predictor);
	generation_free(service->generation);
	g_free(service->served_pages);
	g_free(service);
}
