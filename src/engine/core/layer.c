#include "engine/core/layer.h"

#include "engine/core/table.h"

MqLayer *mq_layer_acquire(MqTable *table, uint32_t match_key)
{
    MqAccount *account = &table->account;

    mq_vec_each (layer, &table->watch.layers) {
        if ((*layer)->match_key == match_key) {
            (*layer)->queries++;
            return *layer;
        }
    }

    MqLayer *layer = mq_alloc(account, sizeof *layer);
    *layer = (MqLayer){.table = table,
                       .match_key = match_key,
                       .queries = 1,
                       .tenants.account = account,
                       .anchors.account = account,
                       .objects.account = account};
    *mq_vec_push(account, &table->watch.layers) = layer;
    return layer;
}

void mq_layer_release(MqLayer *layer)
{
    if (--layer->queries > 0)
        return;
    mq_vec_remove(&layer->table->watch.layers, layer);
    mq_dict_free(&layer->tenants);
    mq_forest_free(&layer->anchors);
    mq_forest_free(&layer->objects);
    mq_vec_free(&layer->groups);
    mq_vec_free(&layer->marks);
    mq_vec_free(&layer->mark_pool.spare);
    mq_vec_free(&layer->object_groups);
    mq_free(layer);
}

MqSlot mq_layer_find(const MqLayer *layer, MqBytes tenant)
{
    /* The only group of a layer with no match column always takes slot 1. */
    return layer->match_key ? mq_dict_find(&layer->tenants, tenant) : layer->tenants.count;
}

MqSlot mq_layer_join(MqLayer *layer, MqBytes tenant)
{
    bool added;
    MqSlot slot = mq_dict_add(&layer->tenants, tenant, &added);
    MqGroup *group = mq_vec_at(&layer->table->account, &layer->groups, slot);

    group->members++;
    return slot;
}

void mq_layer_leave(MqLayer *layer, MqSlot slot)
{
    MqGroup *group = &layer->groups.items[slot];

    if (--group->members > 0)
        return;
    if (group->objects)
        mq_rtree_free(&layer->objects, group->objects);
    if (group->anchors)
        mq_rtree_free(&layer->anchors, group->anchors);
    if (group->open)
        mq_rtree_free(&layer->anchors, group->open);
    *group = (MqGroup){0};
    mq_dict_remove(&layer->tenants, slot);
}

static bool tenant_of(const MqLayer *layer, MqSlot object, MqBytes *tenant)
{
    *tenant = (MqBytes){0};
    return mq_object(layer->table, object)->present &&
           (!layer->match_key ||
            mq_values_find(mq_object_values(layer->table, object), layer->match_key, tenant));
}

MqSlot mq_layer_group_of(const MqLayer *layer, MqSlot object)
{
    MqBytes tenant;
    return tenant_of(layer, object, &tenant) ? mq_layer_find(layer, tenant) : 0;
}

static MqSlot root_in(MqForest *forest, MqSlot *root)
{
    if (!*root)
        *root = mq_rtree_new(forest);
    return *root;
}

void mq_layer_mark(MqLayer *layer, MqAnchor *anchor, bool open, const MqBox *boxes, int count)
{
    MqAccount *account = &layer->table->account;
    MqGroup *group = &layer->groups.items[anchor->group];
    MqSlot *marks = open ? &anchor->open_marks : &anchor->marks;
    MqSlot spare = *marks;

    *marks = 0;
    for (int i = 0; i < count; i++) {
        MqSlot slot = spare ? spare : mq_pool_take(&layer->mark_pool);
        MqMark *mark = mq_vec_at(account, &layer->marks, slot);
        if (spare) {
            spare = mark->next;
            mq_rtree_move(&layer->anchors, slot, boxes[i]);
        } else {
            MqSlot root = root_in(&layer->anchors, open ? &group->open : &group->anchors);
            mq_rtree_insert(&layer->anchors, root, slot, boxes[i]);
        }
        *mark = (MqMark){anchor->slot, *marks};
        *marks = slot;
    }
    for (; spare; spare = layer->marks.items[spare].next) {
        mq_rtree_remove(&layer->anchors, spare);
        mq_pool_give(account, &layer->mark_pool, spare);
    }
}

static MqBox object_box(const MqLayer *layer, MqSlot object)
{
    return mq_space_box(&layer->table->space, mq_object_geom(layer->table, object));
}

static MqSlot enrol(MqLayer *layer, MqSlot object)
{
    MqBytes tenant;
    MqSlot group = tenant_of(layer, object, &tenant) ? mq_layer_join(layer, tenant) : 0;

    *mq_vec_at(&layer->table->account, &layer->object_groups, object) = group;
    return group;
}

/* Deals the objects out by group, so that each tree is packed in one go. */
static void build_objects(MqLayer *layer)
{
    MqTable *table = layer->table;
    MqSlots ends = {0};
    uint32_t total = 0;

    for (MqSlot object = 1; object < table->objects.count; object++) {
        MqSlot group = enrol(layer, object);
        *mq_vec_at(&table->account, &ends, group) += group != 0;
    }
    mq_vec_each (end, &ends) {
        total += *end;
        *end = total - *end;
    }

    MqEntry *entries = mq_resize(&table->account, NULL, total * sizeof *entries);
    for (MqSlot object = 1; object < table->objects.count; object++) {
        MqSlot group = layer->object_groups.items[object];
        if (group && group < ends.count)
            entries[ends.items[group]++] = (MqEntry){mq_rect_of(object_box(layer, object)), object};
    }
    for (MqSlot group = 1; group < ends.count; group++) {
        uint32_t first = ends.items[group - 1];
        if (ends.items[group] > first)
            mq_rtree_load(&layer->objects,
                          root_in(&layer->objects, &layer->groups.items[group].objects),
                          entries + first, ends.items[group] - first);
    }
    mq_free(entries);
    mq_vec_free(&ends);
    layer->indexes_objects = true;
}

MqSlot mq_layer_objects(MqLayer *layer, MqSlot group)
{
    if (!layer->indexes_objects)
        build_objects(layer);
    layer->idle_moves = 0;
    return layer->groups.items[group].objects;
}

void mq_layer_drop_objects(MqLayer *layer)
{
    mq_vec_each (group, &layer->groups)
        group->objects = 0;
    mq_vec_each (group, &layer->object_groups)
        if (*group)
            mq_layer_leave(layer, *group);
    mq_vec_free(&layer->object_groups);
    mq_forest_free(&layer->objects);
    layer->indexes_objects = false;
}

void mq_layer_follow(MqLayer *layer, MqSlot object)
{
    MqTable *table = layer->table;

    if (!layer->indexes_objects)
        return;

    /* By now the moves have cost more than building the index again would. */
    if (++layer->idle_moves > 4 * (uint64_t)table->present_count + 1024 && !table->searchers) {
        mq_layer_drop_objects(layer);
        return;
    }

    MqSlot before = mq_vec_get(&layer->object_groups, object);
    if (before && before == mq_layer_group_of(layer, object)) {
        mq_rtree_move(&layer->objects, object, object_box(layer, object));
        return;
    }
    if (before) {
        mq_rtree_remove(&layer->objects, object);
        mq_layer_leave(layer, before);
    }

    MqSlot group = enrol(layer, object);
    if (group)
        mq_rtree_insert(&layer->objects,
                        root_in(&layer->objects, &layer->groups.items[group].objects), object,
                        object_box(layer, object));
}
