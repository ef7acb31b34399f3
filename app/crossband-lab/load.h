/* crossband-lab load: the packet generator. */
#pragma once

int load_main(int argc, char **argv);
