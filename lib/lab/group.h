/* A talk group as the lab sets it up: the gateway's side of it, and the keys that all share. */
#pragma once

#include <stdio.h>

#include "keys/table/group.h"
#include "lib/datapath/leg/call_config.h"

#define LAB_DOMAIN "iwf.example" /* of the gateway's identity, and so of every radio's */

enum { LAB_MAX_GROUPS = 20000 }; /* each has a UDP port of its own on each side */

struct lab_group {
    struct call_config call;   /* "local" is the gateway, and "remote" the lab */
    struct mc_key gmk;         /* or the PCK, if call.mcptt.pck_role says so */
    struct mc_key spk;         /* unless call.floor.key is empty */
    struct p25_key p25;        /* unless call.lmr.key is empty */
    struct srtp_link_key srtp; /* in its place on TETRA, with the gateway's directions */
    const char *settings;      /* more lines for its section, or NULL */
    const char *link_of; /* NULL; or a group's name, and only its radio side is used, as a [link] */
    bool gmk_withheld;   /* from the gateway's key file */
};

struct lab_addresses {
    struct ip_address gateway, phone, radio;
};

/* 198.18.0.1, .2 and .3, from the range that RFC 2544 sets aside for tests. */
struct lab_addresses lab_default_addresses(void);

/* Encrypted on both sides, under new random keys. Groups with different numbers, from 0 to below
 * LAB_MAX_GROUPS, share no name, port or key. */
struct lab_group lab_group_make(unsigned number, enum lmr_kind kind,
                                const struct lab_addresses *addresses);

/* Gives it floor control, with the gateway in that role, under a new random SPK. */
void lab_group_add_floor(struct lab_group *group, enum floor_role role);

/* Its [group] or [link] section. */
void lab_group_write(const struct lab_group *group, FILE *out);

/* Its sections of keys.ini. The GMK has the group's name. */
void lab_group_write_gmk(const struct lab_group *group, FILE *out);
void lab_group_write_spk(const struct lab_group *group, FILE *out);
void lab_group_write_lmr_key(const struct lab_group *group, FILE *out);
