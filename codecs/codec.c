#include "codecs/codec.h"

#include <assert.h>
#include <pmmintrin.h>

#include "base/error.h"
#include "codecs/catalog.h"
#include "codecs/cpu.h"

const char *const codec_engine_names[ENGINE_COUNT] = {"vector", "reference"};
const char *const codec_isa_names[ISA_COUNT] = {"baseline", "avx2", "avx512"};

/* NULL for those that this build leaves out. */
static const struct codec_catalog *const catalogs[ISA_COUNT] = {
#ifdef HAVE_KERNELS_BASELINE
    [ISA_BASELINE] = &codec_catalog_baseline,
#endif
#ifdef HAVE_KERNELS_AVX2
    [ISA_AVX2] = &codec_catalog_avx2,
#endif
#ifdef HAVE_KERNELS_AVX512
    [ISA_AVX512] = &codec_catalog_avx512,
#endif
};

enum codec_isa codec_best_isa(void)
{
    enum codec_isa isa = cpu_widest_isa();
    while (isa > ISA_BASELINE && !catalogs[isa])
        isa--;
    return isa;
}

bool codec_check_isa(enum codec_isa isa, struct error *error)
{
    if (isa > cpu_widest_isa())
        return failure(error, "this CPU goes no further than %s",
                       codec_isa_names[cpu_widest_isa()]);
    return catalogs[isa] ||
           failure(error, "this build has no %s codecs: run scripts/setup build, and build again",
                   codec_isa_names[isa]);
}

struct codec_pair codec_select(enum codec_format format, enum codec_engine engine,
                               enum codec_isa isa)
{
    assert(catalogs[isa]);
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
