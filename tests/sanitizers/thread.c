/* Lets Criterion start under ThreadSanitizer.
 *
 * Criterion's sandbox maps its arenas at 0x2000'0000'0000 + (rand_r() << 24), nearly all of which
 * is the sanitizer's shadow memory. This rand_r() aims them at the 64 GiB from 0x5500'0000'0000,
 * which are left to the program on x86-64. Nothing else here uses rand_r(). */
#include <stdlib.h>

#if defined(__SANITIZE_THREAD__) && defined(__x86_64__)
int rand_r(unsigned int *seed)
{
	return 0x350000 + (int)(++*seed % 0x1000);
}
#endif
