#include "engine/roads/network.h"

#include "engine/roads/line.h"

MqNetwork *mq_network_new(MqTable *table)
{
    MqAccount *account = &table->account;
    MqNetwork *network = mq_alloc(account, sizeof *network);

    *network = (MqNetwork){.table = table,
                           .ids.account = account,
                           .node_ids.account = account,
                           .index.account = account,
                           .turns.queue.account = account,
                           .reshaped = MQ_BOX_EMPTY,
                           .forgotten.account = account};
    network->root = mq_rtree_new(&network->index);
    return network;
}

static void free_line(MqRoad *road)
{
    if (road->curved)
        mq_free(road->vertices);
    road->curved = false;
}

void mq_network_free(MqNetwork *network)
{
    mq_vec_each (road, &network->roads)
        free_line(road);
    mq_dict_free(&network->ids);
    mq_dict_free(&network->node_ids);
    mq_forest_free(&network->index);
    mq_vec_free(&network->roads);
    mq_vec_free(&network->links);
    mq_vec_free(&network->found);
    mq_turns_free(&network->turns);
    mq_vec_free(&network->changed);
    mq_vec_free(&network->unsaved);
    mq_buffer_free(&network->forgotten);
    mq_free(network);
}

static void note_change(MqNetwork *network, MqSlot edge, uint8_t change)
{
    MqAccount *account = &network->table->account;
    MqRoad *road = mq_road(network, edge);

    if (!road->changes)
        *mq_vec_push(account, &network->changed) = edge;
    if (!road->unsaved)
        *mq_vec_push(account, &network->unsaved) = edge;
    if (change != MQ_ROAD_RECOSTED)
        network->turns.shares.count = 0;
    road->changes |= change;
    road->unsaved = true;
    network->changes |= change;
    network->table->header_unsaved = true;
}

/* A node's links are kept in order of edge id, so that a restart changes no tie. */
static bool goes_before(const MqNetwork *network, MqSlot link, MqSlot other)
{
    int order = mq_bytes_compare(mq_road_id(network, mq_link_edge(link)),
                                 mq_road_id(network, mq_link_edge(other)));
    return order != 0 ? order > 0 : link > other;
}

static void attach(MqNetwork *network, MqSlot link, MqBytes node_id)
{
    bool added;
    MqSlot node = mq_dict_add(&network->node_ids, node_id, &added);
    MqSlot *place = mq_vec_at(&network->table->account, &network->links, node);

    while (*place && goes_before(network, *place, link))
        place = &mq_link_road(network, *place)->next[mq_link_end(*place)];
    mq_link_road(network, link)->nodes[mq_link_end(link)] = node;
    mq_link_road(network, link)->next[mq_link_end(link)] = *place;
    *place = link;
}

static void detach(MqNetwork *network, MqSlot link)
{
    MqSlot node = mq_link_node(network, link);
    MqSlot *place = &network->links.items[node];

    while (*place != link)
        place = &mq_link_road(network, *place)->next[mq_link_end(*place)];
    *place = mq_link_next(network, link);
    if (!network->links.items[node])
        mq_dict_remove(&network->node_ids, node);
}

/* The slot and the line stay until the step ends, since objects may still be on them. */
static void take_out(MqNetwork *network, MqSlot edge)
{
    if (!mq_road(network, edge)->present)
        return;
    detach(network, mq_link(edge, MQ_SOURCE));
    detach(network, mq_link(edge, MQ_TARGET));
    mq_road(network, edge)->present = false;
    note_change(network, edge, MQ_ROAD_RESHAPED);
}

static MqPoint row_point(const MqRoadRow *row, uint32_t index)
{
    MqPoint point;

    memcpy(&point, row->points.data + index * sizeof point, sizeof point);
    return point;
}

static bool has_shape_of(const MqNetwork *network, const MqRoad *road, const MqRoadRow *row)
{
    if (!road->present || mq_line_size(road) * sizeof(MqPoint) != row->points.size)
        return false;
    for (int end = MQ_SOURCE; end <= MQ_TARGET; end++)
        if (!mq_bytes_equal(mq_dict_key(&network->node_ids, road->nodes[end]), row->nodes[end]))
            return false;
    for (uint32_t i = 0; i < mq_line_size(road); i++)
        if (!mq_point_equal(mq_line_vertex(road, i).at, row_point(row, i)))
            return false;
    return true;
}

static void set_line(MqTable *table, MqRoad *road, const MqRoadRow *row)
{
    uint32_t count = (uint32_t)(row->points.size / sizeof(MqPoint));

    free_line(road);
    road->curved = count > 2;
    road->length = 0;
    if (road->curved) {
        road->vertices = mq_resize(&table->account, NULL, count * sizeof(MqVertex));
        road->vertex_count = count;
    }
    for (uint32_t i = 0; i < count; i++) {
        MqPoint at = row_point(row, i);
        if (i > 0)
            road->length += mq_space_distance(&table->space, row_point(row, i - 1), at);
        if (road->curved)
            road->vertices[i] = (MqVertex){at, road->length};
        else
            road->ends[i] = at;
    }
}

static void set_costs(MqNetwork *network, MqSlot edge, const MqRoadRow *row)
{
    MqRoad *road = mq_road(network, edge);
    double costs[2];

    for (int way = MQ_SOURCE; way <= MQ_TARGET; way++)
        costs[way] = isnan(row->costs[way]) ? road->length : row->costs[way];
    if (!network->directed)
        costs[MQ_SOURCE] = costs[MQ_TARGET] = mq_min(costs[MQ_SOURCE], costs[MQ_TARGET]);
    for (int way = MQ_SOURCE; way <= MQ_TARGET; way++) {
        bool toggled = (costs[way] == INFINITY) != (road->costs[way] == INFINITY);
        if (costs[way] != road->costs[way])
            note_change(network, edge, toggled ? MQ_ROAD_TOGGLED : MQ_ROAD_RECOSTED);
        road->costs[way] = costs[way];
    }
}

void mq_network_set(MqNetwork *network, const MqRoadRow *row)
{
    bool added;
    MqSlot edge = mq_dict_add(&network->ids, row->id, &added);
    MqRoad *road = mq_vec_at(&network->table->account, &network->roads, edge);

    if (!has_shape_of(network, road, row)) {
        take_out(network, edge);
        set_line(network->table, road, row);
        attach(network, mq_link(edge, MQ_SOURCE), row->nodes[MQ_SOURCE]);
        attach(network, mq_link(edge, MQ_TARGET), row->nodes[MQ_TARGET]);
        road->present = true;
        note_change(network, edge, MQ_ROAD_RESHAPED);
    }
    road->loaded = network->table->load != MQ_LOAD_NONE;
    set_costs(network, edge, row);
}

void mq_network_delete(MqNetwork *network, MqBytes id)
{
    MqSlot edge = mq_dict_find(&network->ids, id);

    if (edge && mq_road(network, edge)->duplicates > 0)
        mq_road(network, edge)->duplicates--;
    else if (edge)
        take_out(network, edge);
}

void mq_network_sweep(MqNetwork *network, bool keep_loaded)
{
    for (MqSlot edge = 1; edge < network->roads.count; edge++) {
        if (!keep_loaded || !mq_road(network, edge)->loaded)
            take_out(network, edge);
        mq_road(network, edge)->loaded = false;
        mq_road(network, edge)->duplicates = 0;
    }
}

static void build_index(MqNetwork *network)
{
    MqTable *table = network->table;
    MqEntry *entries = mq_resize(&table->account, NULL, network->ids.count * sizeof *entries);
    uint32_t count = 0;

    for (MqSlot edge = 1; edge < network->roads.count; edge++)
        if (mq_road(network, edge)->present)
            entries[count++] =
                (MqEntry){mq_rect_of(mq_line_box(&table->space, mq_road(network, edge))), edge};
    mq_forest_free(&network->index);
    network->index = (MqForest){.account = &table->account};
    network->root = mq_rtree_new(&network->index);
    if (count > 0)
        mq_rtree_load(&network->index, network->root, entries, count);
    mq_free(entries);
    network->reshaped = MQ_BOX_ALL;
}

static void index_edge(MqNetwork *network, MqSlot edge)
{
    const MqRoad *road = mq_road(network, edge);

    if (mq_forest_has(&network->index, edge))
        mq_rtree_remove(&network->index, edge);
    if (!road->present)
        return;

    MqBox box = mq_line_box(&network->table->space, road);
    mq_rtree_insert(&network->index, network->root, edge, box);
    network->reshaped = mq_box_union(network->reshaped, box);
}

void mq_network_begin_step(MqNetwork *network)
{
    if (!(network->changes & MQ_ROAD_RESHAPED))
        return;
    if (network->changed.count > network->ids.count / 4) {
        build_index(network);
        return;
    }
    mq_vec_each (edge, &network->changed)
        if (mq_road(network, *edge)->changes & MQ_ROAD_RESHAPED)
            index_edge(network, *edge);
}

void mq_network_end_step(MqNetwork *network)
{
    mq_vec_each (edge, &network->changed) {
        MqRoad *road = mq_road(network, *edge);
        road->changes = 0;
        if (road->present)
            continue;
        mq_put_bytes(&network->forgotten, mq_road_id(network, *edge));
        mq_dict_remove(&network->ids, *edge);
        free_line(road);
        *road = (MqRoad){.unsaved = road->unsaved};
    }
    mq_vec_clear(&network->changed);
    network->changes = 0;
    network->reshaped = MQ_BOX_EMPTY;
}
