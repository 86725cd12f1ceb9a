#include "engine/kinds/held.h"

void mq_ranking_hold(MqAnchor *anchor, bool held)
{
    MqQuery *query = anchor->query;
    const MqTable *table = query->objects;
    MqBuffer *out = &query->journal;
    size_t begun = mq_journal_begin(query);

    anchor->held = held;
    mq_put_bytes(out, anchor->row ? mq_object_id(query->anchors, anchor->row) : (MqBytes){0});
    mq_put_u8(out, held);
    for (MqSlot slot = held ? anchor->pairs : 0; slot;
         slot = mq_pair(table, slot)->next_of_anchor) {
        if (!mq_pair(table, slot)->rank)
            continue;
        mq_put_bytes(out, mq_object_id(table, mq_pair(table, slot)->object));
        mq_put_u32(out, mq_pair(table, slot)->rank);
    }
    mq_journal_end(query, begun);
}

static void hold_rankings(const MqQuery *query, bool all)
{
    for (MqSlot row = 0; row < query->row_anchors.count; row++) {
        MqAnchor *anchor = mq_query_anchor(query, row);
        if (anchor && (all || anchor->held))
            mq_ranking_hold(anchor, true);
    }
}

void mq_rankings_journal(MqQuery *query)
{
    hold_rankings(query, false);
}

/* The new settings may put any ranking in doubt. */
void mq_rankings_hand_over(MqQuery *query)
{
    hold_rankings(query, query->objects->guide != NULL);
}

static void restore_member(MqAnchor *anchor, MqReader *record)
{
    MqQuery *query = anchor->query;
    MqSlot object = mq_dict_find(&query->objects->ids, mq_get_bytes(record));
    uint32_t rank = mq_get_u32(record);

    if (!object || !rank || mq_layer_group_of(query->layer, object) != anchor->group ||
        mq_pair_find(anchor, object))
        return;

    MqSlot slot = mq_pair_new(anchor, object);
    mq_pair(query->objects, slot)->rank = rank;
    query->row_count++;
}

/* A record of an anchor or object that has since gone is followed by one that replaces it. */
void mq_ranking_restore(MqQuery *query, MqReader *record)
{
    MqBytes id = mq_get_bytes(record);
    MqAnchor *anchor =
        mq_query_anchor(query, query->anchors ? mq_dict_find(&query->anchors->ids, id) : 0);

    if (!anchor)
        return;
    for (; anchor->pairs; query->row_count--)
        mq_pair_free(query->objects, anchor->pairs);
    anchor->held = mq_get_u8(record);
    while (mq_reader_more(record))
        restore_member(anchor, record);
}
