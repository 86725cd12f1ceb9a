#include "engine/base/rtree.h"

static void push(MqWalk *walk, MqLead lead)
{
    uint32_t place = walk->heap.count;

    (void)mq_vec_push(walk->forest->account, &walk->heap);
    MqLead *heap = walk->heap.items;
    for (; place > 0 && heap[(place - 1) / 2].bound > lead.bound; place = (place - 1) / 2)
        heap[place] = heap[(place - 1) / 2];
    heap[place] = lead;
}

void mq_walk_open(MqWalk *walk, MqSlot slot)
{
    const MqNode *node = &walk->forest->nodes.items[slot];

    for (int i = 0; i < node->count; i++) {
        MqBox box = mq_node_box(node, i);
        double bound = walk->bound(walk->context, box);
        if (bound < INFINITY)
            push(walk, (MqLead){bound, box, node->child[i], node->level == 0});
    }
}

void mq_walk_start(MqWalk *walk, MqSlot root)
{
    walk->heap.count = 0;
    if (root)
        mq_walk_open(walk, root);
}

bool mq_walk_next(MqWalk *walk, MqLead *lead)
{
    MqLead *heap = walk->heap.items;
    uint32_t place = 0;

    if (walk->heap.count == 0)
        return false;
    *lead = heap[0];

    uint32_t count = --walk->heap.count;
    for (uint32_t child; (child = place * 2 + 1) < count; place = child) {
        if (child + 1 < count && heap[child + 1].bound < heap[child].bound)
            child++;
        if (heap[child].bound >= heap[count].bound)
            break;
        heap[place] = heap[child];
    }
    heap[place] = heap[count];
    return true;
}
