#pragma once

/* crossband-lab demo: one encrypted group call, both ways, through the real daemon. */
int demo_main(int argc, char **argv);
