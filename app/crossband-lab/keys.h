/* crossband-lab keys */
#pragma once

int keys_main(int argc, char **argv);
