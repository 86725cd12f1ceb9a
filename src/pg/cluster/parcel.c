/* A parcel is a run of parts: a type, the id of a table or query, and bytes in a stored format. */
#include "postgres.h"

#include "access/xact.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"

#include "engine/kinds/stay.h"
#include "pg/cluster/parcel.h"
#include "pg/publish/results.h"

/* The numbers are stored. */
typedef enum PartType {
    PART_OBJECTS = 'O',
    PART_JOURNAL = 'J',
    PART_RESULT = 'R'
} PartType;

typedef struct Packer {
    MqBuffer *parcel;
    int32 id, shard;
    const MqTable *objects;
} Packer;

void cmq_shard_tag(MqBuffer *values, int32 table, int32 shard)
{
    mq_values_put(values, (uint32)table, (MqBytes){(const char *)&shard, sizeof shard});
}

static bool is_in(const MqTable *table, MqSlot slot, int32 shard)
{
    MqBytes tag;

    return slot && mq_object(table, slot)->known &&
           mq_values_find(mq_object_values(table, slot), (uint32)table->id, &tag) &&
           mq_bytes_equal(tag, (MqBytes){(const char *)&shard, sizeof shard});
}

static bool id_is_in(const MqTable *table, MqBytes id, int32 shard)
{
    return table && is_in(table, mq_dict_find(&table->ids, id), shard);
}

void cmq_shard_truncate(MqTable *table, int32 shard)
{
    for (MqSlot slot = 1; slot < table->objects.count; slot++)
        if (is_in(table, slot, shard))
            mq_table_delete(table, mq_object_id(table, slot));
}

static void put_part(const Packer *packer, PartType type, MqBytes bytes)
{
    mq_put_u8(packer->parcel, (uint8)type);
    mq_put_u32(packer->parcel, (uint32)packer->id);
    mq_put_bytes(packer->parcel, bytes);
}

static void put_objects(void *packer, MqBytes piece)
{
    put_part(packer, PART_OBJECTS, piece);
}

static void put_journal(void *context, MqBytes piece)
{
    const Packer *packer = context;
    MqBuffer kept = {.account = packer->parcel->account};

    for (MqReader reader = mq_reader(piece); mq_reader_more(&reader);) {
        MqBytes record = mq_get_bytes(&reader), anchor, object;
        MqReader fields = mq_reader(record);
        mq_stay_read(&fields, &anchor, &object);
        if (id_is_in(packer->objects, object, packer->shard))
            mq_put_bytes(&kept, record);
    }
    if (kept.size > 0)
        put_part(packer, PART_JOURNAL, mq_buffer_bytes(&kept));
    mq_buffer_free(&kept);
}

/* With all else saved, a save of what changed holds just the shard. */
static void pack_objects(MqTable *table, Packer packer)
{
    MqSink sink = {put_objects, &packer, {.account = packer.parcel->account}};

    for (MqSlot slot = 1; slot < table->objects.count; slot++)
        if (is_in(table, slot, packer.shard))
            mq_object_mark_unsaved(table, slot);
    mq_table_save(table, false, &sink);
    mq_buffer_free(&sink.piece);
}

static bool lock_result(CmqQuery *query)
{
    Oid result = cmq_query_place(query)->result;

    if (OidIsValid(result))
        LockRelationOid(result, RowExclusiveLock);
    return OidIsValid(cmq_query_place(query)->result);
}

/* Rows of a tenant's anchor go with it, since an open sector has no object. */
static void pack_result(CmqQuery *query, const Packer *packer)
{
    const MqTable *anchors = mq_engine_table(cmq_runtime.engine, query->table_ids[MQ_ANCHORS]);
    MqBuffer part = {.account = packer->parcel->account};
    size_t count, leaving = 0;
    MqRow *rows = cmq_result_read(query, &count);

    for (MqRow *row = rows; row < rows + count; row++) {
        if (!id_is_in(anchors, row->anchor, packer->shard) &&
            !(row->has_object && id_is_in(packer->objects, row->object, packer->shard)))
            continue;
        mq_row_write(&part, row);
        rows[leaving] = *row;
        rows[leaving++].event = MQ_EXIT;
    }
    put_part(packer, PART_RESULT, mq_buffer_bytes(&part));
    mq_buffer_free(&part);
    cmq_result_write(query, rows, leaving);
}

static void pack_query(CmqQuery *query, Packer packer)
{
    MqSink sink = {put_journal, &packer, {.account = packer.parcel->account}};

    if (query->core && cmq_rows_of(query) == CMQ_ROWS_STAYS) {
        mq_query_save(query->core, true, &sink);
        mq_buffer_free(&sink.piece);
        query->rewrite_state = true;
    }
    if (lock_result(query))
        pack_result(query, &packer);
}

static List *queries_on(List *table_ids)
{
    List *queries = NIL;
    ListCell *cell;

    foreach (cell, cmq_runtime.queries)
        if (list_member_int(table_ids, ((CmqQuery *)lfirst(cell))->table_ids[MQ_OBJECTS]))
            queries = lappend(queries, lfirst(cell));
    return queries;
}

/* The exits are dropped. A listing then brings out the objects that have taken the places. */
static void forget_shard(List *table_ids, int32 shard)
{
    ListCell *cell;

    foreach (cell, table_ids)
        cmq_shard_truncate(mq_engine_table(cmq_runtime.engine, lfirst_int(cell)), shard);
    mq_engine_step(cmq_runtime.engine, false);
    mq_engine_settle(cmq_runtime.engine);
    foreach (cell, queries_on(table_ids)) {
        MqQuery *core = ((CmqQuery *)lfirst(cell))->core;
        if (core) {
            mq_buffer_clear(&core->output);
            mq_query_list(core, MQ_CAUSE_REFRESH);
        }
    }
}

void cmq_parcel_pack(List *table_ids, int32 shard, MqBuffer *parcel)
{
    ListCell *cell;

    cmq_runtime_save();
    foreach (cell, table_ids)
        pack_objects(mq_engine_table(cmq_runtime.engine, lfirst_int(cell)),
                     (Packer){parcel, lfirst_int(cell), shard, NULL});
    foreach (cell, queries_on(table_ids)) {
        CmqQuery *query = lfirst(cell);
        pack_query(query,
                   (Packer){parcel, query->id, shard,
                            mq_engine_table(cmq_runtime.engine, query->table_ids[MQ_OBJECTS])});
    }
    forget_shard(table_ids, shard);
}

PG_FUNCTION_INFO_V1(cmq_empty_parcel);
Datum cmq_empty_parcel(PG_FUNCTION_ARGS)
{
    static MqAccount account;
    static MqBuffer parcel = {.account = &account};

    parcel.size = 0;
    put_part(&(Packer){.parcel = &parcel, .id = PG_GETARG_INT32(0)}, PART_OBJECTS,
             (MqBytes){"", 0});
    PG_RETURN_BYTEA_P(cstring_to_text_with_len(parcel.data, (int)parcel.size));
}

typedef struct Part {
    PartType type;
    int32 id;
    MqBytes bytes;
} Part;

static bool read_part(MqReader *reader, Part *part)
{
    if (!mq_reader_more(reader))
        return false;
    part->type = mq_get_u8(reader);
    part->id = (int32)mq_get_u32(reader);
    part->bytes = mq_get_bytes(reader);
    return !reader->broken;
}

static void unpack_objects(MqTable *table, MqBytes piece)
{
    MqCounters counters = table->counters;

    if (!mq_table_restore(table, piece))
        ereport(WARNING, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("the state of a shard that moved here is damaged"),
                errhint("Call cmq.refresh on the tracked tables."));
    table->counters = counters;
    table->safety.fixes_before = counters.fixes;
    table->safety.hits_before = counters.safe_region_hits;
    ((CmqTable *)table->host_state)->rewrite_state = true;
}

static void unpack_result(CmqQuery *query, MqBytes bytes)
{
    size_t count = 0;
    MqRow row;

    for (MqReader reader = mq_reader(bytes); mq_row_read(&reader, &row);)
        count++;

    MqRow *rows = palloc_extended(count * sizeof row, MCXT_ALLOC_HUGE);
    MqReader reader = mq_reader(bytes);
    for (size_t i = 0; i < count; i++) {
        mq_row_read(&reader, &rows[i]);
        rows[i].event = MQ_EXIT; /* in case the row is there */
    }
    cmq_result_write(query, rows, count);
    CommandCounterIncrement();
    for (size_t i = 0; i < count; i++)
        rows[i].event = MQ_ENTER;
    cmq_result_write(query, rows, count);
}

/* The queries stop, and start again from a stored state that has gained the shard's. */
List *cmq_parcel_unpack(MqBytes parcel)
{
    List *table_ids = NIL;
    ListCell *cell;
    Part part;

    for (MqReader reader = mq_reader(parcel); read_part(&reader, &part);)
        if (part.type == PART_OBJECTS && mq_engine_table(cmq_runtime.engine, part.id))
            table_ids = list_append_unique_int(table_ids, part.id);
    foreach (cell, queries_on(table_ids))
        cmq_query_stop(lfirst(cell));

    for (MqReader reader = mq_reader(parcel); read_part(&reader, &part);) {
        CmqQuery *query = cmq_runtime_query(part.id);
        if (part.type == PART_OBJECTS && list_member_int(table_ids, part.id))
            unpack_objects(mq_engine_table(cmq_runtime.engine, part.id), part.bytes);
        else if (part.type == PART_JOURNAL && query)
            cmq_log_append(&query->state, part.bytes);
        else if (part.type == PART_RESULT && query && lock_result(query))
            unpack_result(query, part.bytes);
    }
    CommandCounterIncrement();
    foreach (cell, queries_on(table_ids))
        if (((CmqQuery *)lfirst(cell))->progress.state == CMQ_LIVE)
            cmq_query_start(lfirst(cell), MQ_CAUSE_REFRESH);
    return table_ids;
}
