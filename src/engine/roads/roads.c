#include "engine/roads/roads.h"

#include "engine/roads/along.h"
#include "engine/roads/lookout.h"

static MqRoads *roads_of(MqTable *table)
{
    if (!table->roads) {
        table->roads = mq_alloc(&table->account, sizeof *table->roads);
        table->roads->refined = MQ_DAWN;
    }
    return table->roads;
}

static MqNetwork *network_of(const MqTable *table)
{
    return table->roads ? table->roads->network : NULL;
}

MqNetwork *mq_roads_network(const MqEngine *engine, int32_t table_id)
{
    const MqTable *table = mq_engine_table(engine, table_id);
    return table ? network_of(table) : NULL;
}

/* The network has come or is going, so whatever is matched to it must start again. */
static void unseat_traffic(const MqTable *edges)
{
    mq_vec_each (table, &edges->engine->tables) {
        MqTraffic *traffic = mq_roads_traffic(*table);
        if (traffic && traffic->settings.network_id == edges->id)
            mq_traffic_reset(traffic);
    }
}

static void configure_network(MqTable *table, MqSettings settings)
{
    MqRoads *roads = table->roads;
    bool wanted = mq_setting(settings, "edges") != NULL;

    if (wanted != (roads->network != NULL)) {
        unseat_traffic(table);
        if (roads->network)
            mq_network_free(roads->network);
        roads->network = wanted ? mq_network_new(table) : NULL;
    }
    roads->edges_only = mq_setting_is(settings, "edges", "only");
    if (wanted)
        mq_network_configure(roads->network, settings);
}

static void drop_idle_traffic(MqRoads *roads)
{
    const MqTraffic *traffic = roads->traffic;

    if (traffic && !traffic->holders && !traffic->settings.network_id &&
        !traffic->settings.predicts) {
        mq_traffic_free(roads->traffic);
        roads->traffic = NULL;
    }
}

void mq_roads_configure(MqTable *table, MqSettings settings)
{
    MqTrafficSettings wanted = mq_traffic_settings(settings);

    if (!table->roads && !wanted.network_id && !wanted.predicts && !mq_setting(settings, "edges"))
        return;

    MqRoads *roads = roads_of(table);
    configure_network(table, settings);
    if (!roads->traffic && (wanted.network_id || wanted.predicts))
        roads->traffic = mq_traffic_new(table);
    if (roads->traffic)
        mq_traffic_configure(roads->traffic, wanted);
    table->header_unsaved = true;
    /* Centres that are no longer matched need one more step, to be told. */
    if (table->anchored.count == 0)
        drop_idle_traffic(roads);
}

void mq_roads_free(MqTable *table)
{
    if (!table->roads)
        return;
    mq_roads_configure(table, (const char *const[]){NULL});
    drop_idle_traffic(table->roads);
    mq_free(table->roads);
    table->roads = NULL;
}

MqTraffic *mq_roads_hold(MqTable *table)
{
    MqRoads *roads = roads_of(table);

    if (!roads->traffic)
        roads->traffic = mq_traffic_new(table);
    mq_roads_prepare(table->engine);
    roads->traffic->holders++;
    table->unsafe++;
    return roads->traffic;
}

void mq_roads_release(MqTable *table)
{
    table->roads->traffic->holders--;
    table->unsafe--;
    drop_idle_traffic(table->roads);
}

bool mq_roads_predicts(const MqTable *table)
{
    return mq_roads_traffic(table) && table->roads->traffic->settings.predicts;
}

const MqKind *mq_roads_kind(const MqKind *plain, MqSettings settings, const MqTable *objects,
                            const MqTable *anchors)
{
    bool within = strcmp(plain->name, "within") == 0, near = strcmp(plain->name, "near") == 0;

    if (mq_setting(settings, "along"))
        return near ? &mq_near_along_kind : &mq_nearest_along_kind;
    if ((within || near) && (mq_roads_predicts(objects) || (anchors && mq_roads_predicts(anchors))))
        return &mq_predicted_kind;
    return plain;
}

/* Stored traces fit the rows and edges that were stored with them, so they wake before a change. */
static void wake(const MqTable *table)
{
    if (table->roads && table->roads->dormant)
        mq_roads_prepare(table->engine);
}

bool mq_roads_put(MqTable *table, const MqFix *fix)
{
    wake(table);
    if (network_of(table))
        mq_network_put(table->roads->network, fix);
    return table->roads && table->roads->edges_only;
}

void mq_roads_delete(MqTable *table, MqBytes id)
{
    wake(table);
    if (network_of(table))
        mq_network_delete(table->roads->network, id);
}

void mq_roads_truncate(MqTable *table)
{
    wake(table);
    if (network_of(table))
        mq_network_sweep(table->roads->network, false);
}

void mq_roads_end_load(MqTable *table)
{
    wake(table);
    if (network_of(table))
        mq_network_sweep(table->roads->network, true);
}

void mq_roads_prepare(MqEngine *engine)
{
    mq_vec_each (table, &engine->tables) {
        MqRoads *roads = (*table)->roads;
        if (roads && roads->dormant && roads->network)
            mq_network_end_restore(roads->network);
        if (roads)
            roads->dormant = false;
    }
    mq_vec_each (table, &engine->tables)
        if (mq_roads_traffic(*table))
            mq_traffic_prepare((*table)->roads->traffic);
}

static bool is_on_roads(const MqQuery *query)
{
    return query->kind == &mq_predicted_kind || query->kind == &mq_near_along_kind ||
           query->kind == &mq_nearest_along_kind;
}

static bool is_left_to_roads(const MqTable *table, bool *selective)
{
    mq_vec_each (query, &table->engine->queries) {
        if (!*query || (*query)->objects != table)
            continue;
        if (!is_on_roads(*query))
            return false;
        *selective |= mq_query_is_selective(*query);
    }
    return true;
}

/*
 * Queries on roads need the core only to end the pairs of an object that goes or stops qualifying.
 * For any other it would walk every pair, and then give the region that is given here.
 */
static void spare_visits(MqTable *table)
{
    bool selective = false;

    if (table->touches.count == 0 || !is_left_to_roads(table, &selective))
        return;
    mq_vec_each (touch, &table->touches) {
        const MqObject *object = mq_object(table, touch->object);
        if (!touch->pending || !object->present || (selective && touch->values != object->values))
            continue;
        MqSubject subject = mq_region_open(table, touch->object);
        mq_region_set(table, touch->object, subject.clearance, &subject);
        touch->pending = false;
    }
}

void mq_roads_begin_step(MqEngine *engine)
{
    mq_vec_each (table, &engine->tables) {
        wake(*table);
        if (network_of(*table))
            mq_network_begin_step((*table)->roads->network);
    }
    mq_vec_each (table, &engine->tables) {
        if (!mq_roads_traffic(*table))
            continue;
        mq_traffic_begin_step((*table)->roads->traffic);
        spare_visits(*table);
    }
}

/* A centre's trace can change while its row's position does not. */
static void follow_centers(const MqTraffic *traffic)
{
    mq_vec_each (query, &traffic->table->anchored) {
        if (!is_on_roads(*query))
            continue;
        mq_vec_each (row, &traffic->moved) {
            MqAnchor *anchor = mq_query_anchor(*query, *row);
            MqReason reason = mq_trace(traffic, *row)->reason;
            if (!anchor || anchor->step == traffic->table->engine->step)
                continue;
            anchor->reason = (MqReason){
                reason.cause == MQ_CAUSE_REFRESH ? MQ_CAUSE_REFRESH : MQ_CAUSE_ANCHOR, reason.at};
            mq_anchor_place(anchor, &anchor->zone);
        }
    }
}

void mq_roads_visit(MqEngine *engine)
{
    mq_vec_each (table, &engine->tables)
        if (mq_roads_traffic(*table))
            follow_centers((*table)->roads->traffic);
    mq_vec_each (table, &engine->tables) {
        const MqRoads *roads = (*table)->roads;
        if (roads && roads->lookout)
            mq_lookout_visit(roads->lookout);
        if (roads && roads->reaches)
            mq_along_visit(roads->reaches);
    }
}

void mq_roads_end_step(MqEngine *engine)
{
    mq_vec_each (table, &engine->tables) {
        MqRoads *roads = (*table)->roads;
        if (!roads)
            continue;
        if (roads->network)
            mq_network_end_step(roads->network);
        if (roads->traffic)
            mq_traffic_end_step(roads->traffic);
        drop_idle_traffic(roads);
        roads->resumes = false;
    }
}

bool mq_roads_need_step(const MqEngine *engine)
{
    mq_vec_each (table, &engine->tables) {
        const MqTraffic *traffic = mq_roads_traffic(*table);
        if (traffic && ((traffic->stale && !(*table)->roads->dormant) || traffic->moved.count > 0))
            return true;
    }
    return false;
}

const MqSlots *mq_roads_moved(const MqTable *table)
{
    static const MqSlots none;
    return mq_roads_predicts(table) ? &table->roads->traffic->moved : &none;
}

MqTime mq_roads_next_due(const MqTable *table)
{
    const MqLookout *lookout = table->roads ? table->roads->lookout : NULL;
    return lookout ? mq_lookout_next_due(lookout) : MQ_NEVER;
}

void mq_roads_ring(MqTable *table, MqTime due)
{
    mq_lookout_ring(table->roads->lookout, due);
}

MqGeom mq_roads_position(const MqTable *table, MqSlot object, MqTime time)
{
    const MqTraffic *traffic = mq_roads_traffic(table);

    if (!mq_roads_predicts(table) || mq_object(table, object)->has_shape ||
        object >= traffic->traces.count)
        return mq_object_geom(table, object);

    const MqMotion *motion = &mq_trace(traffic, object)->motion;
    return (MqGeom){mq_motion_point(motion, &table->space, mq_motion_distance(motion, time)), NULL};
}

size_t mq_roads_begin_record(MqBuffer *out, MqStored type)
{
    mq_put_u8(out, MQ_ROADS_RECORD);
    mq_put_u8(out, (uint8_t)type);
    mq_put_u32(out, 0);
    return out->size;
}

void mq_roads_end_record(MqTable *table, MqSink *sink, size_t begun)
{
    uint32_t size = (uint32_t)(sink->piece.size - begun);

    memcpy(sink->piece.data + begun - sizeof size, &size, sizeof size);
    table->saved_records++;
    mq_sink_mark(sink);
}

uint64_t mq_roads_record_count(const MqTable *table)
{
    return (network_of(table) ? table->roads->network->ids.count : 0) +
           (mq_roads_traffic(table) ? table->present_count : 0);
}

/* The present, unless a timer that is due has yet to ring. */
static MqTime refined_until(const MqTable *table)
{
    MqTime now = table->data_clock ? table->clock : table->engine->now;
    MqTime due = mq_timers_next(&table->pair_timers);

    return due <= now ? due - 1 : now;
}

void mq_roads_save(MqTable *table, bool whole, MqSink *sink)
{
    if (!table->roads)
        return;
    mq_roads_prepare(table->engine);
    if (table->roads->network)
        mq_network_save(table->roads->network, whole, sink);

    size_t begun = mq_roads_begin_record(&sink->piece, MQ_STORED_TIME);
    table->roads->refined = refined_until(table);
    mq_put_i64(&sink->piece, table->roads->refined);
    mq_roads_end_record(table, sink, begun);
}

void mq_roads_save_object(MqTable *table, MqSlot object, MqSink *sink)
{
    MqTraffic *traffic = mq_roads_traffic(table);

    if (traffic && (traffic->network || traffic->settings.predicts) &&
        mq_object(table, object)->present && object < traffic->traces.count)
        mq_traffic_save(traffic, object, sink);
}

/* A record of a part that the table no longer has is skipped. */
void mq_roads_restore(MqTable *table, MqReader *in)
{
    MqStored type = mq_get_u8(in);
    MqReader record = mq_reader(mq_get(in, mq_get_u32(in)));
    MqRoads *roads = roads_of(table);

    roads->dormant = true;
    if (type == MQ_STORED_EDGE && roads->network) {
        mq_network_restore(roads->network, &record);
    } else if (type == MQ_STORED_TRACE && roads->traffic) {
        mq_traffic_restore(roads->traffic, &record);
    } else if (type == MQ_STORED_TIME) {
        roads->refined = mq_get_i64(&record);
        roads->resumes = true;
    }
    in->broken |= record.broken;
}
