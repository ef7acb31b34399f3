#include "base/base64.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include <wolfssl/options.h>

#include <wolfssl/wolfcrypt/coding.h>

#include "base/secret.h"

void base64_encode(const uint8_t *octets, size_t size, char *out)
{
    word32 length = BASE64_CAPACITY(size);
    if (size == 0 || Base64_Encode_NoNl(octets, size, (byte *)out, &length) != 0)
        length = 0;
    out[length] = '\0';
}

/* wolfSSL takes only padded text, with white space only between lines. Returns the new length. */
static ptrdiff_t copy_strict(const char *text, byte *strict)
{
    size_t length = 0;
    for (bool padded = false; *text; text++) {
        const unsigned char character = (unsigned char)*text;
        if (character == '=')
            padded = true;
        else if (!padded && (isalnum(character) || character == '+' || character == '/'))
            strict[length++] = character;
        else if (!isspace(character))
            return -1;
    }
    if (length % 4 == 1)
        return -1;
    while (length % 4)
        strict[length++] = '=';
    return (ptrdiff_t)length;
}

ptrdiff_t base64_decode(const char *text, uint8_t *out, size_t capacity)
{
    const size_t room = strlen(text) + 4;
    byte *strict = malloc(2 * room);
    if (!strict)
        return -1;
    byte *decoded = strict + room;
    word32 size = room;
    ptrdiff_t result = copy_strict(text, strict);
    if (result > 0) {
        const bool fits = Base64_Decode(strict, result, decoded, &size) == 0 && size <= capacity;
        if (fits)
            memcpy(out, decoded, size);
        result = fits ? (ptrdiff_t)size : -1;
    }
    secret_free(strict, 2 * room);
    return result;
}
