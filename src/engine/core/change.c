#include <stdlib.h>

#include "engine/engine.h"
#include "engine/geom/wkb.h"
#include "engine/roads/roads.h"

enum {
    HAS_OBJECT = 1,
    HAS_RANK = 2,
    HAS_AZIMUTHS = 4,
    HAS_DISTANCE = 8
};

static void drop_failed(MqEngine *engine)
{
    uint32_t kept = 0;

    mq_vec_each (change, &engine->changes)
        if (!change->query->failure)
            engine->changes.items[kept++] = *change;
    engine->changes.count = kept;
}

void mq_emit(const MqAnchor *anchor, MqChange change)
{
    MqQuery *query = anchor->query;
    MqEngine *engine = query->objects->engine;

    query->row_count += (change.event == MQ_ENTER) - (change.event == MQ_EXIT);
    if (query->starting) {
        query->unpublished++;
        return;
    }
    change.query = query;
    change.row = anchor->row;
    if (engine->changes.count == engine->changes.capacity)
        drop_failed(engine);
    *mq_vec_push(&engine->account, &engine->changes) = change;
    mq_budget_check(query);
}

static int compare_ids(const MqTable *table, MqSlot a, MqSlot b)
{
    if (a == b || !a || !b)
        return (a > b) - (a < b);
    return mq_bytes_compare(mq_object_id(table, a), mq_object_id(table, b));
}

/* The order depends on ids alone, so that it is the same after a restart. */
static int compare_changes(const void *one, const void *other)
{
    const MqChange *a = one, *b = other;
    const MqQuery *query = a->query;

    if (query != b->query)
        return query->id < b->query->id ? -1 : 1;
    if (a->event != b->event)
        return a->event < b->event ? -1 : 1;

    int order = a->rank || a->is_sector ? compare_ids(query->anchors, a->row, b->row)
                                        : compare_ids(query->objects, a->object, b->object);
    if (order == 0)
        order = a->rank != b->rank ? (a->rank < b->rank ? -1 : 1)
                                   : (a->from > b->from) - (a->from < b->from);
    return order != 0 ? order : compare_ids(query->anchors, a->row, b->row);
}

void mq_row_write(MqBuffer *out, const MqRow *row)
{
    uint8_t bits = (row->has_object ? HAS_OBJECT : 0) | (row->rank ? HAS_RANK : 0) |
                   (row->to > 0 ? HAS_AZIMUTHS : 0) | (row->distance > 0 ? HAS_DISTANCE : 0);

    mq_put_u8(out, (uint8_t)row->event);
    mq_put_u8(out, (uint8_t)row->reason.cause);
    mq_put_u8(out, bits);
    mq_put_i64(out, row->reason.at);
    mq_put_bytes(out, row->anchor);
    if (bits & HAS_OBJECT) {
        mq_put_bytes(out, row->object);
        mq_put_bytes(out, row->geom);
    }
    if (bits & HAS_RANK)
        mq_put_u32(out, row->rank);
    if (bits & HAS_AZIMUTHS) {
        mq_put_f64(out, row->from);
        mq_put_f64(out, row->to);
    }
    if (bits & HAS_DISTANCE)
        mq_put_f64(out, row->distance);
    if (row->event == MQ_FORECAST)
        mq_put_i64(out, row->until);
}

void mq_change_write(const MqChange *change)
{
    MqQuery *query = change->query;
    size_t before = query->output.size;
    MqGeom geom = {change->point, NULL};
    MqBuffer wkb = {.account = query->output.account};

    if (query->failure)
        return;
    if (change->object && !change->has_point)
        geom = mq_roads_position(query->objects, change->object, change->reason.at);
    if (geom.shape)
        mq_wkb_write(&wkb, geom, 0);
    mq_row_write(
        &query->output,
        &(MqRow){.event = change->event,
                 .reason = change->reason,
                 .anchor = change->row ? mq_object_id(query->anchors, change->row) : (MqBytes){0},
                 .object =
                     change->object ? mq_object_id(query->objects, change->object) : (MqBytes){0},
                 .geom = geom.shape ? mq_buffer_bytes(&wkb)
                                    : (MqBytes){(const char *)&geom.at, sizeof geom.at},
                 .has_object = change->object,
                 .rank = change->rank,
                 .from = change->from,
                 .to = change->is_sector ? change->to : 0,
                 .distance = change->distance,
                 .until = change->until});
    if (geom.shape)
        mq_buffer_free(&wkb);
    query->objects->engine->output_bytes += query->output.size - before;
    mq_budget_check(query);
}

void mq_changes_flush(MqEngine *engine)
{
    drop_failed(engine);
    if (engine->changes.count > 1)
        qsort(engine->changes.items, engine->changes.count, sizeof(MqChange), compare_changes);
    mq_vec_each (change, &engine->changes)
        mq_change_write(change);
    mq_vec_clear(&engine->changes);
}

void mq_changes_mark(MqQuery *query, MqEvent event, MqCause cause)
{
    mq_change_write(&(MqChange){
        .event = event, .reason = {cause, mq_table_now(query->objects)}, .query = query});
}

bool mq_row_read_any(MqReader *reader, MqRow *row)
{
    if (!mq_reader_more(reader))
        return false;
    *row = (MqRow){.event = mq_get_u8(reader)};
    row->reason.cause = mq_get_u8(reader);

    uint8_t bits = mq_get_u8(reader);
    row->reason.at = mq_get_i64(reader);
    row->anchor = mq_get_bytes(reader);
    row->has_object = bits & HAS_OBJECT;
    if (row->has_object) {
        row->object = mq_get_bytes(reader);
        row->geom = mq_get_bytes(reader);
    }
    if (bits & HAS_RANK)
        row->rank = mq_get_u32(reader);
    if (bits & HAS_AZIMUTHS) {
        row->from = mq_get_f64(reader);
        row->to = mq_get_f64(reader);
    }
    if (bits & HAS_DISTANCE)
        row->distance = mq_get_f64(reader);
    if (row->event == MQ_FORECAST)
        row->until = mq_get_i64(reader);
    reader->broken |= row->event > MQ_UNFORECAST || row->reason.cause >= MQ_CAUSE_COUNT;
    return !reader->broken;
}

bool mq_row_read(MqReader *reader, MqRow *row)
{
    while (mq_row_read_any(reader, row))
        if (row->event < MQ_FORECAST)
            return true;
    return false;
}

const char *mq_event_name(MqEvent event)
{
    static const char *const names[] = {"exit", "cross", "enter", "rank", "dwell", "", "", "", ""};
    return names[event];
}

const char *mq_cause_name(MqCause cause)
{
    static const char *const names[] = {"",        "initial", "move",   "insert",
                                        "delete",  "anchor",  "filter", "expire",
                                        "invalid", "timer",   "refresh"};
    return names[cause];
}
