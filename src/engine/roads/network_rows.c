/* Edges as they come in from the user's table, and as they are stored. */
#include "engine/geom/wkb.h"
#include "engine/roads/line.h"
#include "engine/roads/roads.h"

void mq_network_configure(MqNetwork *network, MqSettings settings)
{
    network->node_keys[MQ_SOURCE] = (uint32_t)mq_setting_number(settings, "source_key", 0);
    network->node_keys[MQ_TARGET] = (uint32_t)mq_setting_number(settings, "target_key", 0);
    network->cost_keys[MQ_SOURCE] = (uint32_t)mq_setting_number(settings, "cost_key", 0);
    network->cost_keys[MQ_TARGET] = (uint32_t)mq_setting_number(settings, "reverse_cost_key", 0);
    network->directed = !mq_setting_is(settings, "directed", "false");
    network->by_length = mq_setting_is(settings, "by_length", "true");
}

static const char *read_columns(const MqNetwork *network, MqBytes values, MqRoadRow *row)
{
    static const char *const no_node[] = {"the edge's source is NULL", "the edge's target is NULL"};
    static const char *const no_cost[] = {"the edge's cost is NULL or NaN",
                                          "the edge's reverse cost is NULL or NaN"};

    for (int end = MQ_SOURCE; end <= MQ_TARGET; end++) {
        double *cost = &row->costs[end];
        if (!mq_values_find(values, network->node_keys[end], &row->nodes[end]))
            return no_node[end];
        *cost = NAN;
        if (network->cost_keys[end] &&
            (!mq_values_number(values, network->cost_keys[end], cost) || isnan(*cost)))
            return no_cost[end];
        if (*cost < 0)
            *cost = INFINITY;
        else if (network->by_length && *cost < INFINITY)
            *cost = NAN;
        else if (*cost == 0)
            *cost = 0; /* not -0, as searches order costs by their bits */
    }
    /* As in pgRouting, a cost with no reverse cost makes every edge one-way. */
    if (network->cost_keys[MQ_SOURCE] && !network->cost_keys[MQ_TARGET])
        row->costs[MQ_TARGET] = INFINITY;
    return NULL;
}

/* The caller releases the geometry, whatever the outcome. */
static const char *read_line(MqTable *table, const MqFix *fix, MqGeom *geom)
{
    if (fix->form == MQ_FORM_NONE)
        return "the edge's geometry is NULL or empty";
    if (fix->form == MQ_FORM_WRONG_SRID)
        return "the edge's SRID is not the network's";

    MqWkbStatus status =
        fix->form == MQ_FORM_WKB ? mq_wkb_read(&table->account, fix->wkb, geom) : MQ_WKB_OK;
    if (status != MQ_WKB_OK)
        return mq_wkb_problem(status);
    if (!geom->shape || geom->shape->ring_count != 1 || geom->shape->rings->kind != MQ_RING_LINE)
        return "the edge's geometry is not a single line";
    return mq_space_problem(&table->space, *geom);
}

void mq_network_put(MqNetwork *network, const MqFix *fix)
{
    MqRoadRow row = {.id = fix->id};
    MqGeom geom = {{0, 0}, NULL};

    if (!fix->has_id) {
        mq_table_reject(network->table, (MqBytes){0}, "the edge's id is NULL");
        return;
    }

    MqSlot taken = mq_road_find(network, fix->id);
    const char *problem = read_columns(network, fix->values, &row);
    if (!problem)
        problem = read_line(network->table, fix, &geom);
    if (problem) {
        mq_table_reject(network->table, fix->id, problem);
        mq_network_delete(network, fix->id);
    } else {
        row.points =
            (MqBytes){(const char *)geom.shape->points, geom.shape->point_count * sizeof(MqPoint)};
        mq_network_set(network, &row);
        if (taken && fix->arrives && !network->table->load)
            mq_road(network, taken)->duplicates++;
    }
    mq_geom_release(geom);
}

static void save_edge(MqNetwork *network, MqSlot edge, MqSink *sink)
{
    MqRoad *road = mq_road(network, edge);
    MqBuffer *out = &sink->piece;

    road->unsaved = false;
    if (!road->present)
        return;

    size_t begun = mq_roads_begin_record(out, MQ_STORED_EDGE);
    mq_put_bytes(out, mq_road_id(network, edge));
    for (int end = MQ_SOURCE; end <= MQ_TARGET; end++) {
        mq_put_bytes(out, mq_dict_key(&network->node_ids, road->nodes[end]));
        mq_put_f64(out, road->costs[end]);
    }
    for (uint32_t i = 0; i < mq_line_size(road); i++) {
        MqPoint at = mq_line_vertex(road, i).at;
        mq_put(out, &at, sizeof at);
    }
    mq_roads_end_record(network->table, sink, begun);
}

void mq_network_save(MqNetwork *network, bool whole, MqSink *sink)
{
    /* Before the edges, since an id may have come back. */
    for (MqReader ids = mq_reader(mq_buffer_bytes(&network->forgotten));
         !whole && mq_reader_more(&ids);) {
        size_t begun = mq_roads_begin_record(&sink->piece, MQ_STORED_EDGE);
        mq_put_bytes(&sink->piece, mq_get_bytes(&ids));
        mq_roads_end_record(network->table, sink, begun);
    }
    if (whole)
        for (MqSlot edge = 1; edge < network->roads.count; edge++)
            save_edge(network, edge, sink);
    else
        mq_vec_each (edge, &network->unsaved)
            save_edge(network, *edge, sink);
    mq_vec_clear(&network->unsaved);
    mq_buffer_clear(&network->forgotten);
}

static bool is_usable(const MqSpace *space, const MqRoadRow *row)
{
    for (size_t at = 0; at < row->points.size; at += sizeof(MqPoint)) {
        MqGeom vertex = {0};
        memcpy(&vertex.at, row->points.data + at, sizeof(MqPoint));
        if (mq_space_problem(space, vertex))
            return false;
    }
    return !signbit(row->costs[MQ_SOURCE]) && !signbit(row->costs[MQ_TARGET]);
}

/* An id alone means that the edge is gone. */
void mq_network_restore(MqNetwork *network, MqReader *record)
{
    MqRoadRow row = {.id = mq_get_bytes(record)};

    if (!mq_reader_more(record)) {
        mq_network_delete(network, row.id);
        return;
    }
    for (int end = MQ_SOURCE; end <= MQ_TARGET; end++) {
        row.nodes[end] = mq_get_bytes(record);
        row.costs[end] = mq_get_f64(record);
    }
    row.points = mq_get(record, (size_t)(record->end - record->at));
    record->broken |= row.points.size < 2 * sizeof(MqPoint) || row.points.size % sizeof(MqPoint);
    record->broken = record->broken || !is_usable(&network->table->space, &row);
    if (!record->broken)
        mq_network_set(network, &row);
}

void mq_network_end_restore(MqNetwork *network)
{
    mq_network_begin_step(network);
    mq_network_end_step(network);
    mq_vec_each (edge, &network->unsaved)
        mq_road(network, *edge)->unsaved = false;
    mq_vec_clear(&network->unsaved);
    mq_buffer_clear(&network->forgotten);
}
