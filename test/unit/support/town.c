#include "town.h"

#include <stdio.h>

static void put_number(MqBuffer *values, uint32_t key, double number)
{
    if (!isnan(number))
        mq_values_put(values, key, (MqBytes){(char *)&number, sizeof number});
}

void town_put_line(MqTable *table, int id, TownEdge edge, const char *wkt)
{
    MqBuffer values = {.account = &rig_account}, wkb = rig_wkb(wkt);
    uint64_t key = mq_id_from_integer(id);

    for (uint32_t end = 0; end < 2; end++) {
        put_number(&values, 1 + end, edge.nodes[end] < 0 ? NAN : (double)edge.nodes[end]);
        put_number(&values, 3 + end, edge.costs[end]);
    }
    mq_table_put(table, &(MqFix){.id = {(char *)&key, sizeof key},
                                 .has_id = true,
                                 .form = MQ_FORM_WKB,
                                 .wkb = mq_buffer_bytes(&wkb),
                                 .values = mq_buffer_bytes(&values)});
    mq_buffer_free(&values);
    mq_buffer_free(&wkb);
}

void town_put_fix(MqTable *table, int id, TownFix fix)
{
    MqBuffer values = {.account = &rig_account}, route = values;

    put_number(&values, 1, fix.speed);
    put_number(&values, 2, fix.heading);
    for (int i = 0; i < fix.route_size; i++)
        mq_put_i64(&route, fix.route[i]);
    if (route.size > 0)
        mq_values_put(&values, 3, mq_buffer_bytes(&route));
    mq_values_put(&values, 4, (MqBytes){&fix.flag, 1});
    rig_put_fix(table, id,
                (MqFix){.form = MQ_FORM_POINT,
                        .point = fix.at,
                        .has_time = true,
                        .time = fix.time,
                        .values = mq_buffer_bytes(&values)});
    mq_buffer_free(&values);
    mq_buffer_free(&route);
}

MqPoint town_point(const Town *town, MqPoint local)
{
    return mq_space_from_local(&town->table->space, town->origin, local);
}

/* An edge's bends follow from its id, so that a new cost leaves its line alone. */
static void put_edge(const Town *town, int id)
{
    const TownEdge *edge = &town->edges[id];
    MqPoint a = town->nodes[edge->nodes[0]], b = town->nodes[edge->nodes[1]];
    MqPoint points[] = {a,
                        {(2 * a.x + b.x) / 3 + 9 + id % 11, (2 * a.y + b.y) / 3 + id % 7},
                        {(a.x + 2 * b.x) / 3 - id % 5, (a.y + 2 * b.y) / 3 + 8 + id % 13},
                        b};
    bool curved = id % 3 == 0 || id >= 2 * TOWN_SIDE * (TOWN_SIDE - 1);
    char wkt[400] = "LINESTRING(";

    for (int i = 0; i < 4; i += curved ? 1 : 3) {
        MqPoint at = town_point(town, points[i]);
        size_t used = strlen(wkt);
        (void)snprintf(wkt + used, sizeof wkt - used, "%.17g %.17g%c", at.x, at.y,
                       i < 3 ? ',' : ')');
    }
    town_put_line(town->table, id, *edge, wkt);
}

static double random_cost(void)
{
    return rig_below(6) == 0 ? -1 : rig_below(20) == 0 ? 0 : rig_uniform(50, 200);
}

static void draw_edge(Town *town, int id)
{
    int streets = TOWN_SIDE * (TOWN_SIDE - 1), row = id % streets / (TOWN_SIDE - 1);
    int column = id % (TOWN_SIDE - 1), from = rig_below(TOWN_NODES - 1), to = from + rig_below(2);

    if (id < streets)
        to = (from = row * TOWN_SIDE + column) + 1;
    else if (id < 2 * streets)
        to = (from = column * TOWN_SIDE + row) + TOWN_SIDE;
    town->edges[id] = (TownEdge){{from, to}, {random_cost(), random_cost()}, true};
    put_edge(town, id);
}

void town_build(Town *town, MqTable *table, MqPoint origin)
{
    *town = (Town){.table = table, .origin = origin};
    for (int node = 0; node < TOWN_NODES; node++) {
        int east = node % TOWN_SIDE - TOWN_SIDE / 2, north = node / TOWN_SIDE - TOWN_SIDE / 2;
        town->nodes[node].x = east * TOWN_BLOCK + rig_uniform(-20, 20);
        town->nodes[node].y = north * TOWN_BLOCK + rig_uniform(-20, 20);
    }
    for (int id = 0; id < TOWN_EDGES; id++)
        if (rig_below(8) > 0)
            draw_edge(town, id);
    mq_engine_step(table->engine, false);
}

void town_disturb(Town *town)
{
    int id = rig_below(TOWN_EDGES), dice = rig_below(10);
    TownEdge *edge = &town->edges[id];

    if (!edge->present || dice == 0) {
        draw_edge(town, id);
    } else if (dice == 1) {
        rig_delete(town->table, id);
        edge->present = false;
    } else {
        edge->costs[0] = dice < 4 ? -1 : random_cost();
        edge->costs[1] = dice < 4 ? -1 : random_cost();
        put_edge(town, id);
    }
}

MqSlot town_slot(const MqTable *edges, int id)
{
    uint64_t key = mq_id_from_integer(id);
    return mq_road_find(edges->roads->network, (MqBytes){(char *)&key, sizeof key});
}

int town_edge_id(const MqTable *edges, MqSlot edge)
{
    return edge ? (int)mq_id_to_integer(mq_road_id(edges->roads->network, edge)) : -1;
}

static void keep_piece(void *context, MqBytes piece)
{
    MqBuffer copy = {.account = &rig_account};

    mq_put(&copy, piece.data, piece.size);
    *mq_vec_push(&rig_account, (TownPieces *)context) = copy;
}

void town_save_table(MqTable *table, TownPieces *pieces)
{
    MqSink sink = {keep_piece, pieces, {.account = &rig_account}};

    mq_table_save(table, pieces->count == 0, &sink);
    mq_buffer_free(&sink.piece);
}

void town_save_query(MqQuery *query, TownPieces *pieces)
{
    MqSink sink = {keep_piece, pieces, {.account = &rig_account}};

    mq_query_save(query, false, &sink);
    mq_buffer_free(&sink.piece);
}

void town_free_pieces(TownPieces *pieces)
{
    mq_vec_each (piece, pieces)
        mq_buffer_free(piece);
    mq_vec_free(pieces);
}
