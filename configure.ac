AC_PREREQ([2.69])
AC_INIT([huddlefs], [0.1.0])
AC_CONFIG_SRCDIR([optimizer/problem.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
AM_PROG_AR
AC_PROG_RANLIB
AC_SYS_LARGEFILE

PKG_CHECK_MODULES([GLIB], [glib-2.0 >= 2.68])
PKG_CHECK_MODULES([FUSE], [fuse3 >= 3.10])
PKG_CHECK_MODULES([LIBRARIES], [sqlite3 >= 3.34 jansson >= 2.13 libxxhash >= 0.8 mount >= 2.36])
PKG_CHECK_MODULES([CRITERION], [criterion], [have_criterion=yes], [have_criterion=no])
AM_CONDITIONAL([HAVE_CRITERION], [test "$have_criterion" = yes])

# In some versions of libfuse these are macros or inline functions, so a probe needs the header.
AC_DEFUN([HUDDLEFS_PROBE_FUSE], [
	AC_CACHE_CHECK([for $1], [huddlefs_cv_$1], [
		saved_CPPFLAGS=$CPPFLAGS saved_LIBS=$LIBS
		CPPFLAGS="$CPPFLAGS $FUSE_CFLAGS" LIBS="$LIBS $FUSE_LIBS"
		AC_LINK_IFELSE([AC_LANG_PROGRAM([[#define FUSE_USE_VERSION 312
			#include <fuse_lowlevel.h>]], [[void *volatile any = 0; return !$1($2);]])],
			[huddlefs_cv_$1=yes], [huddlefs_cv_$1=no])
		CPPFLAGS=$saved_CPPFLAGS LIBS=$saved_LIBS])
	AS_IF([test "$huddlefs_cv_$1" = yes],
		[AC_DEFINE(AS_TR_CPP([HAVE_$1]), [1], [Define if libfuse has $1().])])])
HUDDLEFS_PROBE_FUSE([fuse_loop_cfg_create], [])
HUDDLEFS_PROBE_FUSE([fuse_set_feature_flag], [any, 0])

AC_ARG_ENABLE([werror], AS_HELP_STRING([--enable-werror], [make every warning an error]))
AS_IF([test "$enable_werror" = yes], [WERROR=-Werror])
AC_SUBST([WERROR])

AC_ARG_ENABLE([debug], AS_HELP_STRING([--enable-debug], [assert the order in which locks are taken]))
AS_IF([test "$enable_debug" = yes],
	[AC_DEFINE([CHECK_LOCK_ORDER], [1], [Define to assert the order of optimizer/mutex.h.])])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
