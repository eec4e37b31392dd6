/* The budget: whether a read that nobody has asked for may be made. Every policy pays from it.
 *
 * Bytes are paid for from an account, which reads refill, and most of all those that a fetch had
 * foreseen. So wrong speculation stops by itself. Each stream has an account, for fetches that
 * compete with readers, and the mount has one for the dataset's spare time.
 *
 * Filling starts with little, and a miss pays for more only if filling could have spared it. So a
 * program that takes one look into each of many files costs little more than it reads.
 *
 * Bytes are not all that a fetch can cost. Some sources serve one request at a time, or begin a
 * long transfer for each. So when readers wait longer than they would bare, the whole budget rests.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include "optimizer/mutex.h"
#include "optimizer/prefetch/plan.h"

#define FULL_CREDIT_BYTES 128e6

/* A small file costs round trips, whatever its size. */
enum { LEAST_FILL_BYTES = 32 * 1024 };
/* The aligned blocks around a miss begin at this size, and grow fourfold with each distance. */
enum { NEAREST_BLOCK_BYTES = 1 << 20, MISSED_BLOCKS = 1024 };

enum account_kind { ACCOUNT_OF_STREAM, ACCOUNT_OF_SPARE_TIME };

/* A policy fetches while the credit is positive, and takes what it fetches off. */
struct account {
	enum account_kind kind;
	double credit_bytes;
};

void account_open(struct account *account, enum account_kind kind);
void account_earn(struct account *account, double read_bytes, bool were_foreseen);

/* The mount's part, which outlasts its layouts. Any thread may call. */
struct budget {
	_Atomic bool is_resting;
	_Atomic uint32_t rest_count;
	_Atomic uint64_t filled_bytes, used_bytes; /* the second of the first */
	_Atomic uint64_t fill_bound_bytes;	   /* on their difference */

	struct mutex lock; /* over the rest */
	struct account spare_time;
	struct missed_block {
		uint32_t tag;
		uint32_t end_bytes; /* of its last miss, from the start of the block */
	} missed_blocks[MISSED_BLOCKS];
	uint32_t judged_count; /* the next so many reads are put down to the last fetch */
	double balance;	       /* in bare misses: saved so far, or while it rests, still to go */
	uint32_t doublings;
};

/* It allows no filling until it is given a bound. */
void budget_init(struct budget *budget);

bool budget_allows_filling(struct budget *budget);
void budget_pay_for_filling(struct budget *budget, uint64_t filled_bytes);
/* Tells of the first read of bytes that were filled in. */
void budget_use_filling(struct budget *budget, uint64_t read_bytes);
/* Tells of a read that the dataset had to serve. */
void budget_note_miss(struct budget *budget, const struct access *access);

/* For a source that fetches may harm: whether to fetch now, which it then takes to be done. */
bool budget_allows_fetch(struct budget *budget);
/* Tells of a read that fetching ahead could have helped: what it waited, and what it would have
 * waited bare, both in bare misses. */
void budget_judge_read(struct budget *budget, double waited, double bare);
