/*
 * A ranking follows from the last fixes, and so is not stored, except while it waits for a guide's
 * probes. It is then held: its members are journalled, so that it goes on waiting after a restart.
 */
#ifndef MQ_HELD_H
#define MQ_HELD_H

#include "engine/core/kind.h"

/* Journals the ranking as it stands, or else that it is no longer held. */
void mq_ranking_hold(MqAnchor *anchor, bool held);

/* A kind's `journal_all`, `hand_over` and `restore`. */
void mq_rankings_journal(MqQuery *query);
void mq_rankings_hand_over(MqQuery *query);
void mq_ranking_restore(MqQuery *query, MqReader *record);

#endif
