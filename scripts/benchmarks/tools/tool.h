/* What the benchmarks' programs share. They are short-lived, so a failure prints and exits. */
#pragma once

#include <glib.h>
#include <stdint.h>

/* `what` names the value in the message. */
uint64_t parse_number(const char *what, const char *text, uint64_t least, uint64_t most);

/* Prints to standard error and exits with 2. */
_Noreturn void exit_with_usage(const char *usage);

/* The exit status of a program that has printed its result. */
int finish_output(void);

/* A Mersenne Twister, and draws that depend on nothing but its words: a seed gives the same
 * workload with every version of GLib. */
GRand *random_new(uint32_t seed);
double random_fraction(GRand *random);
uint32_t random_below(GRand *random, uint32_t bound);

/* A rank below `count`, with a probability in proportion to 1 / (rank + 1). */
uint32_t random_zipf(GRand *random, uint32_t count);

/* Bytes that neither compress nor repeat. `size` is a multiple of 8. */
void fill_with_noise(void *buffer, size_t size, uint64_t *state);
