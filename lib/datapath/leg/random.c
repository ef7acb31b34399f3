#include "lib/datapath/leg/random.h"

#include <string.h>

#include "base/secret.h"
#include "keys/table/aes.h"
#include "keys/table/aes_block.h"

void random_stream_seed(struct random_stream *stream)
{
    uint8_t key[32];
    _Alignas(16) uint8_t for_decrypting[sizeof(stream->schedule)];
    secret_random(key, sizeof(key));
    IMB_AES_KEYEXP_256(aes_manager(), key, stream->schedule, for_decrypting);
    stream->counter = 0;
    explicit_bzero(key, sizeof(key));
    explicit_bzero(for_decrypting, sizeof(for_decrypting));
}

AES_BLOCK_TARGET uint64_t random_stream_next(struct random_stream *stream)
{
    const __m128i counter = _mm_cvtsi64_si128((int64_t)stream->counter++);
    return _mm_cvtsi128_si64(aes_block_encrypt_256(stream->schedule, counter));
}
