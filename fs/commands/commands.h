/* The subcommands of huddlectl. Each takes its own name as argv[0] and returns the exit status. */
#pragma once

int command_solve(int argc, char **argv);
int command_place(int argc, char **argv);
