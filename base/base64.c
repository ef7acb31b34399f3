#include "base/base64.h"

#include <ctype.h>
#include <nettle/base64.h>
#include <stdbool.h>
#include <string.h>

void base64_encode(const uint8_t *octets, size_t size, char *out)
{
    base64_encode_raw(out, size, octets);
    out[BASE64_CAPACITY(size) - 1] = '\0';
}

/* The number of octets that the text holds, or -1 if it is not base64. */
static ptrdiff_t decoded_size(const char *text)
{
    ptrdiff_t digits = 0;
    for (bool padded = false; *text; text++) {
        const unsigned char character = (unsigned char)*text;
        if (character == '=')
            padded = true;
        else if (!padded && (isalnum(character) || character == '+' || character == '/'))
            digits++;
        else if (!isspace(character))
            return -1;
    }
    return digits % 4 == 1 ? -1 : digits * 3 / 4;
}

ptrdiff_t base64_decode(const char *text, uint8_t *out, size_t capacity)
{
    const ptrdiff_t size = decoded_size(text);
    if (size < 0 || (size_t)size > capacity)
        return -1;
    /* Nettle is not shown the padding: it would insist on its length, and on zeros in the last
     * digit's spare bits. */
    struct base64_decode_ctx decoder;
    base64_decode_init(&decoder);
    for (ptrdiff_t done = 0; done < size; text++)
        done += base64_decode_single(&decoder, out + done, *text) > 0;
    explicit_bzero(&decoder, sizeof(decoder));
    return size;
}
