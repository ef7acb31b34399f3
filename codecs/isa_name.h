/* ISA_NAME marks every external symbol of a kernel, so that the three builds link together. */
#pragma once

#if defined(__AVX512F__)
#define ISA_NAME(name) name##_avx512
#elif defined(__AVX2__)
#define ISA_NAME(name) name##_avx2
#else
#define ISA_NAME(name) name##_baseline
#endif
