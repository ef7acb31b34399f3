/* crossband mikey: verifies and opens an I_MESSAGE with saved KMS responses. */
#pragma once

/* argv[0] is "mikey". Returns the exit status. */
int mikey_command(int argc, char **argv);
