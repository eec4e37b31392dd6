/* Shows the daemon's running task on standard error, from a thread that takes no signals: as a bar
 * on a terminal, and as a line now and then elsewhere. Short work shows nothing. */
#pragma once

struct progress;

/* `mountpoint` must outlive it. */
struct progress *progress_start(const char *mountpoint);

/* Takes the bar away, and frees. */
void progress_finish(struct progress *progress);
