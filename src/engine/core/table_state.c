/* A table's objects as stored records. On restoring, a later record replaces an earlier one. */
#include "engine/core/table.h"
#include "engine/geom/wkb.h"
#include "engine/roads/roads.h"

enum {
    RECORD_HEADER = 'H',
    RECORD_FORGOTTEN = 'F',
    RECORD_OBJECT = 0x80, /* with any of the bits below */
    IS_PRESENT = 1,
    HAS_VALUES = 2,
    HAS_SUSPECT = 4
};

bool mq_table_is_unsaved(const MqTable *table)
{
    return table->header_unsaved || table->unsaved.count > 0 || table->forgotten.size > 0;
}

bool mq_table_wants_whole_save(const MqTable *table)
{
    uint64_t live = table->ids.count + mq_roads_record_count(table);
    return table->saved_records + table->unsaved.count > 4 * live + 1000;
}

static void save_header(const MqTable *table, MqBuffer *out)
{
    mq_put_u8(out, RECORD_HEADER);
    mq_put_i64(out, table->clock);
    mq_put_i64(out, table->counters.fixes);
    mq_put_i64(out, table->counters.safe_region_hits);
    mq_put_i64(out, table->counters.late);
    mq_put_i64(out, table->counters.rejected);
}

static void restore_header(MqTable *table, MqReader *in)
{
    table->clock = mq_get_i64(in);
    table->counters.fixes = table->safety.fixes_before = mq_get_count(in);
    table->counters.safe_region_hits = table->safety.hits_before = mq_get_count(in);
    table->counters.late = mq_get_count(in);
    table->counters.rejected = mq_get_count(in);
}

static void save_object(MqTable *table, MqSlot slot, MqSink *sink)
{
    MqObject *object = mq_object(table, slot);
    const MqSuspect *suspect = slot < table->suspects.count ? &table->suspects.items[slot] : NULL;
    bool suspected = suspect && suspect->count > 0;
    MqBuffer *out = &sink->piece;

    object->unsaved = false;
    if (!object->known)
        return;
    mq_put_u8(out, RECORD_OBJECT | (object->present ? IS_PRESENT : 0) |
                       (object->values ? HAS_VALUES : 0) | (suspected ? HAS_SUSPECT : 0));
    mq_put_bytes(out, mq_object_id(table, slot));
    mq_put_i64(out, object->time);
    if (object->present)
        mq_put_geom(out, mq_object_geom(table, slot));
    if (object->values)
        mq_put_bytes(out, mq_object_values(table, slot));
    if (suspected) {
        mq_put_geom(out, (MqGeom){suspect->at, NULL});
        mq_put_i64(out, suspect->time);
        mq_put_u32(out, suspect->count);
    }
    table->saved_records++;
    mq_sink_mark(sink);
    mq_roads_save_object(table, slot, sink);
}

static void restore_suspect(MqTable *table, MqSlot slot, MqReader *in)
{
    MqSuspect *suspect = mq_vec_at(&table->account, &table->suspects, slot);
    MqGeom geom = mq_get_geom(&table->account, in);

    suspect->at = geom.at;
    suspect->time = mq_get_i64(in);
    suspect->count = mq_get_u32(in);
    mq_geom_release(geom);
}

static void restore_object(MqTable *table, uint8_t bits, MqReader *in)
{
    MqSlot slot = mq_object_add(table, mq_get_bytes(in));
    MqTime time = mq_object(table, slot)->time = mq_get_i64(in);

    mq_object_set_present(table, slot, bits & IS_PRESENT);
    if (bits & IS_PRESENT) {
        mq_object_set_geom(table, slot, mq_get_geom(&table->account, in));
        in->broken |= mq_space_problem(&table->space, mq_object_geom(table, slot)) != NULL;
        mq_object_arm_expiry(table, slot);
    } else if (table->history) {
        mq_timers_set(&table->graves, slot, time);
    }
    mq_object_set_values(table, slot, bits & HAS_VALUES ? mq_get_bytes(in) : (MqBytes){0});
    if (bits & HAS_SUSPECT)
        restore_suspect(table, slot, in);
    else if (slot < table->suspects.count)
        table->suspects.items[slot].count = 0;
}

void mq_table_save(MqTable *table, bool whole, MqSink *sink)
{
    if (whole)
        table->saved_records = 0;
    save_header(table, &sink->piece);
    table->saved_records++;
    mq_roads_save(table, whole, sink);

    /* Before the objects, since an id may have come back. */
    for (MqReader ids = mq_reader(mq_buffer_bytes(&table->forgotten));
         !whole && mq_reader_more(&ids); table->saved_records++) {
        mq_put_u8(&sink->piece, RECORD_FORGOTTEN);
        mq_put_bytes(&sink->piece, mq_get_bytes(&ids));
        mq_sink_mark(sink);
    }
    if (whole)
        for (MqSlot slot = 1; slot < table->objects.count; slot++)
            save_object(table, slot, sink);
    else
        mq_vec_each (slot, &table->unsaved)
            save_object(table, *slot, sink);
    mq_sink_flush(sink);
    mq_vec_clear(&table->unsaved);
    mq_buffer_clear(&table->forgotten);
    table->header_unsaved = false;
}

bool mq_table_restore(MqTable *table, MqBytes piece)
{
    MqReader in = mq_reader(piece);

    for (; mq_reader_more(&in); table->saved_records++) {
        uint8_t type = mq_get_u8(&in);
        if (type & RECORD_OBJECT) {
            restore_object(table, type, &in);
        } else if (type == RECORD_HEADER) {
            restore_header(table, &in);
        } else if (type == MQ_ROADS_RECORD) {
            mq_roads_restore(table, &in);
        } else if (type == RECORD_FORGOTTEN) {
            MqSlot slot = mq_dict_find(&table->ids, mq_get_bytes(&in));
            if (slot)
                mq_object_forget(table, slot);
        } else {
            return false;
        }
    }
    table->safety.stale = true;
    return !in.broken;
}
