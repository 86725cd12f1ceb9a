/*
 * R-trees for things that move. A forest holds any number of trees, one for each tenant, over one
 * set of item slots. An item knows its leaf, so a short move rewrites one entry. A tree is packed
 * afresh once it has had as many insertions as it had items, which bounds its decay.
 */
#ifndef MQ_RTREE_H
#define MQ_RTREE_H

#include "engine/base/box.h"
#include "engine/base/mem.h"

#define MQ_FANOUT 16

typedef struct MqNode {
    float min_x[MQ_FANOUT], min_y[MQ_FANOUT], max_x[MQ_FANOUT], max_y[MQ_FANOUT];
    MqSlot child[MQ_FANOUT]; /* items in a leaf, else nodes */
    MqSlot parent;
    uint16_t count, level; /* a leaf's level is 0 */
    uint32_t credit;       /* in a root: insertions left before the next packing */
} MqNode;

typedef struct MqEntry {
    MqRect rect;
    MqSlot child;
} MqEntry;

typedef struct MqForest {
    MqAccount *account;
    MQ_VEC(MqNode) nodes;
    MqPool pool;
    MqSlots leaves; /* by item */
} MqForest;

/* A root keeps its slot for the life of its tree. */
MqSlot mq_rtree_new(MqForest *forest);

/* Frees a tree and forgets its items. */
void mq_rtree_free(MqForest *forest, MqSlot root);
void mq_forest_free(MqForest *forest);

void mq_rtree_insert(MqForest *forest, MqSlot root, MqSlot item, MqBox box);
void mq_rtree_move(MqForest *forest, MqSlot item, MqBox box);
void mq_rtree_remove(MqForest *forest, MqSlot item);
void mq_rtree_pack(MqForest *forest, MqSlot root);

/* Fills an empty tree at once. Reorders the entries. */
void mq_rtree_load(MqForest *forest, MqSlot root, MqEntry *entries, uint32_t count);

/* Appends the items whose boxes meet `box`. `found` is charged to the forest's account. */
void mq_rtree_search(const MqForest *forest, MqSlot root, MqBox box, MqSlots *found);

static inline bool mq_forest_has(const MqForest *forest, MqSlot item)
{
    return mq_vec_get(&forest->leaves, item) != 0;
}

static inline MqBox mq_node_box(const MqNode *node, int i)
{
    return (MqBox){node->min_x[i], node->min_y[i], node->max_x[i], node->max_y[i]};
}

/* A best-first walk of a tree, which must not change meanwhile. */
typedef struct MqLead {
    double bound;
    MqBox box;
    MqSlot slot;
    bool is_item;
} MqLead;

typedef struct MqWalk {
    const MqForest *forest;
    double (*bound)(void *context, MqBox box); /* a lower bound; INFINITY prunes */
    void *context;
    MQ_VEC(MqLead) heap;
} MqWalk;

void mq_walk_start(MqWalk *walk, MqSlot root);

/* Takes the lead with the least bound. The caller opens a node that it wants to enter. */
bool mq_walk_next(MqWalk *walk, MqLead *lead);
void mq_walk_open(MqWalk *walk, MqSlot node);

#endif
