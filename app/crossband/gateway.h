/* The commands that start from a configuration file. */
#pragma once

int run_command(int argc, char **argv);
int check_command(int argc, char **argv);
int replay_command(int argc, char **argv);
