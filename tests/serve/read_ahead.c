#include "fs/serve/read/read_ahead.h"

#include <criterion/criterion.h>

Test(read_ahead, is_more_than_one_page_of_any_size)
{
	cr_assert_eq(kernel_read_ahead_bytes(4096), 32 * 1024);
	for (unsigned page_bytes = 4096; page_bytes <= 256 * 1024; page_bytes *= 2)
		cr_assert_geq(kernel_read_ahead_bytes(page_bytes) / page_bytes, 2);
}
