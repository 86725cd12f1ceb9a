/*
 * Merges the nearest objects that several engines have found, each among its own objects. Each of
 * the true k is among the best k of its engine, so ranking their candidates is exact.
 */
#ifndef MQ_MERGE_H
#define MQ_MERGE_H

#include "engine/core/change.h"

typedef struct MqMerge MqMerge;

MqMerge *mq_merge_new(MqAccount *account);
void mq_merge_free(MqMerge *merge);

/*
 * Takes the output of a nearest query that has the setting `candidates`, or a saved piece. False
 * if it is damaged.
 */
bool mq_merge_take(MqMerge *merge, MqBytes changes);

/* Ranks the candidates of the anchors that have changed, and appends what that changes. */
void mq_merge_settle(MqMerge *merge, uint32_t k, bool ordered, MqBuffer *out);

/* Ranks them all, and appends the whole result as a listing. */
void mq_merge_list(MqMerge *merge, uint32_t k, bool ordered, MqReason reason, MqBuffer *out);

/* The stored state is a whole save, and then all that was taken since. */
bool mq_merge_wants_whole_save(const MqMerge *merge);
void mq_merge_save(MqMerge *merge, MqSink *sink);

#endif
