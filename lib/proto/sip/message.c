#include "lib/proto/sip/message.h"

#include <strings.h>

bool sip_read_body(const sip_t *message, struct sip_body *body, struct error *error)
{
    const sip_content_type_t *type = message->sip_content_type;
    const sip_payload_t *payload = message->sip_payload;
    return sip_body_split(
        type ? type->c_type : NULL, type ? msg_params_find(type->c_params, "boundary") : NULL,
        payload ? payload->pl_data : NULL, payload ? payload->pl_len : 0, body, error);
}

const char *sip_other_header(const sip_t *message, const char *name)
{
    for (const sip_unknown_t *header = message->sip_unknown; header; header = header->un_next)
        if (!strcasecmp(header->un_name, name))
            return header->un_value;
    return NULL;
}
