#include "lib/proto/sip/parser.h"

#include <pthread.h>
#include <sofia-sip/msg_mclass.h>
#include <sofia-sip/sip_header.h>
#include <sofia-sip/sip_parser.h>

#include "base/memory.h"

static msg_mclass_t *parser;

/* One real RFSS answers with a CSeq number of its own, which would match no transaction. */
static issize_t extract_body(msg_t *message, msg_pub_t *public, char *buffer, isize_t size, int end)
{
    const sip_t *sip = (const sip_t *)public;
    if (sip->sip_status && sip->sip_cseq && sip->sip_via && sip->sip_via->v_branch) {
        const char *mark = strstr(sip->sip_via->v_branch, SEQUENCE_MARK);
        if (mark)
            sip->sip_cseq->cs_seq = strtoul(mark + strlen(SEQUENCE_MARK), NULL, 10);
    }
    return sip_default_mclass()->mc_extract_body(message, public, buffer, size, end);
}

/* A reply goes to the address that the request came from. These two parameters of the top Via would
 * let anybody aim it at another host, or at a name, and so have this thread wait for the DNS. */
static issize_t parse_via(su_home_t *home, msg_header_t *header, char *text, isize_t size)
{
    const sip_t *sip = sip_object((msg_t *)home); /* a message is the home of its headers */
    header->sh_class = sip_via_class;
    const issize_t result = sip_via_d(home, header, text, size);
    while (result >= 0 && sip->sip_request && !sip->sip_via &&
           (msg_header_remove_param(header->sh_common, "maddr") > 0 ||
            msg_header_remove_param(header->sh_common, "received") > 0))
        continue;
    return result;
}

/* Received headers are found by name, and meet `ours` first. Those that we add are found by their
 * class, so the original moves to the end of the same run of the hash table. */
static void parse_with(msg_hclass_t *original, struct msg_hclass_s *ours, msg_parse_f *parse)
{
    memcpy(ours, original, sizeof(*ours));
    ours->hc_parse = parse;
    int place = 0;
    while (parser->mc_hash[place].hr_class != original)
        place++;
    int vacant = place;
    while (parser->mc_hash[vacant].hr_class)
        vacant = (vacant + 1) % parser->mc_hash_size;
    parser->mc_hash[vacant] = parser->mc_hash[place];
    parser->mc_hash[place].hr_class = ours;
}

static void make_parser(void)
{
    static struct msg_hclass_s priority, via;
    static msg_href_t compact_forms[MC_SHORT_SIZE];
    parser = memory_checked(msg_mclass_clone(sip_default_mclass(), 0, 0));
    parser->mc_extract_body = extract_body;
    /* The ISSI's Priority, such as "4;e", is more than the token that RFC 3261 allows. */
    parse_with(sip_priority_class, &priority, msg_generic_d);
    parse_with(sip_via_class, &via, parse_via);
    parser->mc_short = memcpy(compact_forms, parser->mc_short, sizeof(compact_forms));
    compact_forms['v' - 'a'].hr_class = &via;
}

const msg_mclass_t *sip_stack_parser(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_parser);
    return parser;
}
