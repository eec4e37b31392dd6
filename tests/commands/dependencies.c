/* scripts/check-dependencies, on small trees. */
#include "tests/commands/run.h"

#define CHECK SOURCE_DIR "/scripts/check-dependencies ."

TestSuite(dependencies, .init = scratch_enter, .fini = scratch_leave);

Test(dependencies, a_cycle_and_a_forbidden_arrow_are_refused)
{
	file_put("optimizer/prefetch/a.h", "#include \"optimizer/model/a.h\"\n");
	file_put("fs/one/a.c", "#include \"fs/one/a.h\"\n#include \"fs/two/a.h\"\n");
	file_put("fs/two/a.c", "#include \"fs/three/a.h\"\n");
	assert_succeeds(CHECK);

	file_put("fs/store/a.c", "#include \"optimizer/prefetch/a.h\"\n");
	assert_refused(1, "fs/store must not include from optimizer/prefetch", CHECK);

	file_put("fs/store/a.c", "");
	file_put("fs/three/a.h", "#include \"fs/one/a.h\"\n");
	assert_refused(1, "loop", CHECK);
}
