/* The commands that start from a configuration file. */
#pragma once

int gateway_run_command(int argc, char **argv);
int gateway_check_command(int argc, char **argv);
int gateway_replay_command(int argc, char **argv);
