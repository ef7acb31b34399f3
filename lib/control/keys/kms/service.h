/* The gateway's identity keys, from its [kms NAME] sections: a key ring that is kept filled and
 * stored, and threads on which to open and create MIKEY messages with it.
 *
 * It is for services that come after kms_service in services.def. The functions are for the
 * control thread. What they return never changes, and lasts until the last job has run. */
#pragma once

#include "keys/kms/initiator.h"
#include "lib/control/daemon/daemon.h"
#include "lib/control/loop/work.h"

struct kms_service;

/* Never NULL. With no [kms] section the ring is empty. */
struct kms_service *kms_service_of(struct daemon *daemon);

struct key_ring *kms_service_ring(const struct kms_service *keys);

/* Runs mikey_open, mikey_create and their like. The first is for what somebody waits for, such as
 * a call's set-up, and is never held up by the second. A job's `done` may come after its service's
 * `stop`, but before that service's state is freed. */
struct work_queue *kms_service_urgent_work(const struct kms_service *keys);
struct work_queue *kms_service_bulk_work(const struct kms_service *keys);

/* The URI of the KMS that keys one of our users: the first section that lists the user, or else
 * the gateway's own KMS, which keys anybody. NULL if there is neither. */
const char *kms_service_uri_for(const struct kms_service *keys, const char *user_uri);

/* For kms_attempt_begin, when that user sends a key. False if no KMS keys the user. */
bool kms_service_initiator(const struct kms_service *keys, const char *user_uri,
                           struct kms_initiator *initiator);

/* Rises whenever the ring may have gained keys, so that what failed for want of one is worth trying
 * again. */
uint64_t kms_service_generation(const struct kms_service *keys);

/* Ends the pause that `zeroize all` began, if there is one. */
void kms_service_resume(struct kms_service *keys);
