/* The optimizer's process: huddlefs itself, started under another name, with a socket to the daemon
 * as its standard input. */
#pragma once

#define WORKER_NAME "huddle-optimize"

enum { WORKER_OUT_OF_MEMORY = 3 }; /* an exit status */

/* Answers one task, and waits to be ended. */
_Noreturn void worker_main(void);
