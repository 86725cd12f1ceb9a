#include "engine/core/scout.h"

#include "engine/core/layer.h"

/* With fewer, all that a visit needs is in the cache already. */
#define LEAST_ANCHORS 2048

static const MqTouch *next_pending(const MqTable *table, const MqTouch *touch)
{
    while (++touch < table->touches.items + table->touches.count)
        if (touch->pending)
            return touch;
    return NULL;
}

static void find_anchors(MqScout *scout, MqTable *table, MqSlot slot)
{
    const MqObject *object = mq_object(table, slot);
    const MqLayer *layer = table->watch.layers.items[0];
    MqSlot group = mq_layer_group_of(layer, slot);
    MqSlots *found = &table->watch.found;

    if (!group || object->region.x_scale == 0)
        return;
    found->count = 0;
    mq_rtree_search(&layer->anchors, layer->groups.items[group].anchors,
                    mq_box_pad(mq_box_of(object->at), table->safety.reach / object->region.x_scale,
                               table->safety.reach / table->safety.y_scale),
                    found);
    for (; scout->count < found->count && scout->count < MQ_SCOUTED; scout->count++) {
        scout->anchors[scout->count] = layer->marks.items[found->items[scout->count]].anchor;
        __builtin_prefetch(&mq_anchor(table, scout->anchors[scout->count])->zone);
        __builtin_prefetch(&mq_anchor(table, scout->anchors[scout->count])->stamp);
    }
    if (object->pairs)
        __builtin_prefetch(mq_pair(table, object->pairs));
}

void mq_scout_ahead(MqScout *scout, MqTable *table, const MqTouch *visiting)
{
    if (table->watch.anchors.count < LEAST_ANCHORS || table->watch.layers.count != 1)
        return;
    for (uint32_t i = 0; i < scout->count; i++)
        mq_geom_prefetch(mq_anchor(table, scout->anchors[i])->zone.geom);
    if (scout->last && mq_object(table, scout->last->object)->pairs)
        __builtin_prefetch(mq_pair(
            table, mq_pair(table, mq_object(table, scout->last->object)->pairs)->next_of_object));
    scout->count = 0;

    const MqTouch *next = next_pending(table, visiting);
    scout->last = next ? next_pending(table, next) : NULL;
    if (scout->last)
        find_anchors(scout, table, scout->last->object);
}
