/* Takes tasks and decisions through a socket. Both ends run the same program, so plain values go
 * as they lie in memory, and one function serves both the sender and the receiver. A layout goes in
 * the encoding of a manifest. */
#pragma once

#include "fs/maintain/optimizer/optimizer.h"

struct channel {
	int fd;
	bool is_sending;
	int error; /* the first, and nothing is transferred after it; -EUCLEAN for an unsound layout
		    */

	/* Called before each step, if set. An error ends the transfer. */
	int (*await)(void *context, short events);
	void *context;
};

void transfer_bytes(struct channel *channel, void *bytes, size_t size);

#define transfer(channel, value) transfer_bytes(channel, &(value), sizeof(value))

/* A task that is received is never freed, and is of no use after an error. */
void transfer_task(struct channel *channel, struct task *task);

/* After an error, a proposal that is received is good only for freeing. */
void transfer_decision(struct channel *channel, struct decision *decision);
