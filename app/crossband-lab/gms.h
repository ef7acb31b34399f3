/* crossband-lab gms */
#pragma once

int gms_main(int argc, char **argv);
