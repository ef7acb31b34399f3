/* crossband transcode: converts between WAV and the files of each codec. */
#pragma once

/* argv[0] is "transcode". Returns the exit status. */
int transcode_command(int argc, char **argv);
