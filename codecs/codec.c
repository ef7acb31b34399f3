#include "codecs/codec.h"

#include <pmmintrin.h>

#include "codecs/catalog.h"

const char *const codec_engine_names[ENGINE_COUNT] = {"vector", "reference"};
const char *const codec_isa_names[ISA_COUNT] = {"baseline", "avx2", "avx512"};

enum codec_isa codec_best_isa(void)
{
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
        !__builtin_cpu_supports("bmi") || !__builtin_cpu_supports("bmi2"))
        return ISA_BASELINE;
    if (!__builtin_cpu_supports("avx512f") || !__builtin_cpu_supports("avx512dq") ||
        !__builtin_cpu_supports("avx512bw") || !__builtin_cpu_supports("avx512vl") ||
        !__builtin_cpu_supports("avx512cd"))
        return ISA_AVX2;
    return ISA_AVX512;
}

struct codec_pair codec_select(enum codec_format format, enum codec_engine engine,
                               enum codec_isa isa)
{
    static const struct codec_catalog *const catalogs[ISA_COUNT] = {
        &codec_catalog_baseline, &codec_catalog_avx2, &codec_catalog_avx512};
    if (format == FORMAT_AMRWB && engine == ENGINE_REFERENCE)
        return catalogs[isa]->reference_amrwb;
    return catalogs[isa]->vector[format];
}

void codec_prepare_thread(void)
{
    const unsigned wanted = _MM_FLUSH_ZERO_ON | _MM_DENORMALS_ZERO_ON, control = _mm_getcsr();
    if ((control & wanted) != wanted)
        _mm_setcsr(control | wanted);
}
