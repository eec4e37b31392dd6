/* Advice to the allocator. Call each once, in this order, from the main thread. */
#pragma once

/* Has the next few megabytes come from huge pages. In a virtual machine, the faults on small ones
 * are most of the time that a mount takes. */
void heap_begin_loading(void);

/* From now on, large blocks go back to the system when they are freed. */
void heap_end_loading(void);
