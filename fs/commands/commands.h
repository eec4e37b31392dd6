/* The subcommands of huddlectl. Each takes its own name as argv[0] and returns the exit status. */
#pragma once

int command_run(int argc, char **argv);
int command_stop(int argc, char **argv);
int command_warm(int argc, char **argv);
int command_evict(int argc, char **argv);
int command_unpin(int argc, char **argv);
int command_list(int argc, char **argv);
int command_stats(int argc, char **argv);
int command_report(int argc, char **argv);

int command_optimize(int argc, char **argv);
int command_verify(int argc, char **argv);
int command_without_options(int argc, char **argv); /* flush, pause, resume and forget */
int command_set(int argc, char **argv);

int command_export(int argc, char **argv);
int command_import(int argc, char **argv);

int command_simulate(int argc, char **argv);
int command_solve(int argc, char **argv);
int command_place(int argc, char **argv);
