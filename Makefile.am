# One non-recursive build. Each module.am lists the files of a library or a program, and its tests.

# As system headers, the libraries' macros stay out of our warnings.
library_flags = $(subst -I,-isystem ,$(GLIB_CFLAGS) $(FUSE_CFLAGS) $(LIBRARIES_CFLAGS))
AM_CPPFLAGS = -D_GNU_SOURCE -DFUSE_USE_VERSION=312 -include config.h -I$(top_srcdir) $(library_flags)
AM_CFLAGS = -std=c11 -pthread -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes \
	-Wmissing-prototypes $(WERROR)
ARFLAGS = cr
LDADD = libcore.a liboptimizer.a $(LIBRARIES_LIBS) $(GLIB_LIBS) -lm

# liboptimizer is pure computation; libcore is all of fs/ but the FUSE glue and the commands.
noinst_LIBRARIES = liboptimizer.a libcore.a
liboptimizer_a_SOURCES =
libcore_a_SOURCES =

bin_PROGRAMS =
noinst_PROGRAMS =
check_PROGRAMS =
dist_man_MANS =
BUILT_SOURCES =
CLEANFILES =
EXTRA_DIST = README.md docs tests/shares/serve

# Two Criterion suites: one that needs no mount, and one on real mounts.
test_cflags = -std=gnu11 -pthread -Wall -Wextra $(WERROR) $(CRITERION_CFLAGS)
unit_tests =
mount_tests =

include optimizer/module.am
include fs/module.am
include fs/fuse/module.am
include fs/commands/module.am
include scripts/module.am

if HAVE_CRITERION
check_PROGRAMS += tests/unit-tests tests/mount-tests
tests_unit_tests_SOURCES = $(unit_tests)
tests_unit_tests_CFLAGS = $(test_cflags)
tests_unit_tests_LDADD = $(LDADD) $(CRITERION_LIBS)
tests_mount_tests_SOURCES = $(mount_tests)
tests_mount_tests_CFLAGS = $(test_cflags)
tests_mount_tests_LDADD = $(LDADD) $(CRITERION_LIBS)
TESTS = tests/unit-tests tests/mount-tests
endif

# Tests find the programs and the fixtures through these.
AM_CPPFLAGS += -DBUILD_DIR='"$(abs_top_builddir)"' -DSOURCE_DIR='"$(abs_top_srcdir)"'
