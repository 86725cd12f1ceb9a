/*
 * The spatial indexes of a table, split by tenant. There is one layer for each match column in use,
 * and one, with a single group, for the queries that have none.
 */
#ifndef MQ_LAYER_H
#define MQ_LAYER_H

#include "engine/base/dict.h"
#include "engine/base/rtree.h"
#include "engine/core/anchor.h"

typedef struct MqGroup {
    MqSlot objects, anchors, open; /* roots; the last two are in the forest of marks */
    uint32_t members;              /* anchors, and indexed objects */
} MqGroup;

/* One box of an anchor's cover. */
typedef struct MqMark {
    MqSlot anchor, next;
} MqMark;

struct MqLayer {
    MqTable *table;
    uint32_t match_key, queries;
    MqDict tenants;
    MQ_VEC(MqGroup) groups;

    MqForest anchors; /* of marks */
    MQ_VEC(MqMark) marks;
    MqPool mark_pool;

    /* Fences that stand still never search for objects, so this index comes and goes. */
    bool indexes_objects;
    uint64_t idle_moves;
    MqForest objects;
    MqSlots object_groups;
};

MqLayer *mq_layer_acquire(MqTable *table, uint32_t match_key);
void mq_layer_release(MqLayer *layer);

MqSlot mq_layer_find(const MqLayer *layer, MqBytes tenant);
MqSlot mq_layer_join(MqLayer *layer, MqBytes tenant);
void mq_layer_leave(MqLayer *layer, MqSlot group);

/* 0 if no anchor shares its tenant. */
MqSlot mq_layer_group_of(const MqLayer *layer, MqSlot object);

void mq_layer_mark(MqLayer *layer, MqAnchor *anchor, bool open, const MqBox *boxes, int count);

/* The root of a group's tree in `objects`, which is built if need be. */
MqSlot mq_layer_objects(MqLayer *layer, MqSlot group);
void mq_layer_drop_objects(MqLayer *layer);

/* Follows a change of an object's position, presence or values. */
void mq_layer_follow(MqLayer *layer, MqSlot object);

#endif
