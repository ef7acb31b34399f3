/* Precompiled for the demo's build, since reading it is a third of the time that a kernel takes. */
#include <immintrin.h>
