#pragma once

#include "tests/support/testing.h"

enum { KERNEL_TESTS = 5 };

extern const struct CMUnitTest kernel_tests_baseline[KERNEL_TESTS];
extern const struct CMUnitTest kernel_tests_avx2[KERNEL_TESTS];
extern const struct CMUnitTest kernel_tests_avx512[KERNEL_TESTS];
