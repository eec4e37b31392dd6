/* Tells `ls -l` from `find`: a thread that has looked up most of what it listed will do so again.
 * The kernel cannot, and asks for the attributes at the start of every listing. Any thread may
 * call. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "fs/fuse/state/nodes.h"

struct listers *listers_new(struct nodes *nodes);

/* Notes that a thread is being given so many names of a folder. */
void lister_note(struct listers *listers, pid_t thread, uint64_t folder_id, unsigned name_count);

bool lister_wants_attributes(struct listers *listers, pid_t thread);
