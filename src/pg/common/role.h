/* Running code as another role, with none of the session's settings in reach of it. */
#ifndef CMQ_ROLE_H
#define CMQ_ROLE_H

typedef struct CmqIdentity {
    Oid user;
    int security, settings;
} CmqIdentity;

/* Becomes the role, restricted and with a fixed search_path. An error undoes it too. */
CmqIdentity cmq_become(Oid role);
void cmq_return_to(CmqIdentity identity);

/* Sets a setting until cmq_return_to(). */
void cmq_set_local(const char *name, const char *value);

/*
 * Runs the work as the role, in a subtransaction, for at most `timeout` ms unless that is 0.
 * Returns its error, in the current memory context, or NULL.
 */
ErrorData *cmq_try_as(Oid role, int timeout, void (*work)(void *context), void *context);

/* Whether the last cmq_try_as() ran out of time. */
extern bool cmq_timed_out;

/* InvalidOid if the relation is gone. */
Oid cmq_relation_owner(Oid relation);

#endif
