/* Learns what the dataset's device costs, from the reads that are made of it anyway. Any thread may
 * call. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#include "optimizer/model/device.h"
#include "optimizer/mutex.h"

enum { METER_SAMPLES = 32 };

struct samples {
	uint32_t count; /* ever */
	float values[METER_SAMPLES];
};

/* All zeros is a new one. */
struct meter {
	_Atomic double latency_s; /* as meter_costs() last gave it, or of the first slow read */
	_Atomic uint64_t bytes_read;
	_Atomic uint32_t wanted_count; /* reads under way that are not filling */
	_Atomic int64_t wanted_at_ns;  /* when the last of those ended */

	struct mutex lock; /* over the rest */
	uint32_t active_count, seeking_count;
	uint64_t begun_count;
	double bytes_per_s; /* as last estimated */
	/* Since reads have been under way without a gap: */
	int64_t burst_began_ns;
	uint64_t burst_bytes, burst_count;
	/* Since a seek ended while another was under way: */
	int64_t queued_since_ns;
	uint64_t queued_bytes;
	/* In seconds, but for the rates: */
	struct samples alone, first, spacings, rates;
};

struct metered_read {
	bool seeks;    /* it does not follow another, or wait for a fetch */
	bool is_spare; /* nobody is waiting for it */
	/* The meter's: */
	bool is_first;
	uint64_t number;
	int64_t began_ns;
};

void meter_begin(struct meter *meter, struct metered_read *read);
/* Returns whether it took longer than a read from memory does. */
bool meter_end(struct meter *meter, const struct metered_read *read, uint64_t size_bytes);

/* What the reads so far have shown, and 0 for what they have not. */
struct reading_costs {
	uint32_t sample_count; /* of the latency */
	double latency_s, bytes_per_s;
	double spacing_s; /* between the ends of seeks that were asked for together */
	bool may_be_cached;
};

struct reading_costs meter_costs(struct meter *meter);
