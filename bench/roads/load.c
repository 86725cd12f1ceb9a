/* The time and memory that a grid of a million straight edges takes. */
#include <stdio.h>

#include "engine/roads/line.h"
#include "scene.h"

#define EDGES 1000000
#define SIDE 708

static void put_street(MqTable *edges, MqBuffer *wkb, int id)
{
    int row = id / 2 / SIDE, column = id / 2 % SIDE, north = id % 2, east = 1 - north;
    double from = row * (SIDE + 1) + column, to = from + north * (SIDE + 1) + east;

    wkb->size = 0;
    mq_put_u8(wkb, 1);
    mq_put_u32(wkb, 2); /* a line */
    mq_put_u32(wkb, 2);
    for (int end = 0; end < 2; end++) {
        mq_put_f64(wkb, 8 + (column + end * east) * 0.001);
        mq_put_f64(wkb, 50 + (row + end * north) * 0.001);
    }
    map_put_edge(edges, id, (double[]){from, to, 100, 100}, mq_buffer_bytes(wkb));
}

static void discard(void *context, MqBytes piece)
{
    *(size_t *)context += piece.size;
}

bool bench_load(void)
{
    Scene scene;
    size_t stored = 0;
    double begun = seconds_now();

    scene_open(&scene, SETTINGS(MAP_COLUMNS, WGS84));
    for (int id = 0; id < EDGES; id++)
        put_street(scene.edges, &scene.values, id);
    mq_engine_step(scene.engine, false);

    MqSink sink = {discard, &stored, {.account = &scene.convoy.account}};
    mq_table_save(scene.edges, true, &sink);
    mq_buffer_free(&sink.piece);
    printf("\nLoading %d straight edges in lon/lat into the engine\n", EDGES);
    printf("%.2f s, %.0f bytes an edge in memory, %.0f stored\n", seconds_now() - begun,
           (double)scene.edges->account.bytes / EDGES, (double)stored / EDGES);

    const MqNetwork *network = scene.convoy.network;
    MqPlace place = mq_network_snap(network, (MqPoint){8.0055, 50.0001}, 50);
    bool good = network->ids.count == EDGES && place.edge &&
                mq_id_to_integer(mq_road_id(network, place.edge)) == 10;
    scene_close(&scene);
    return good;
}
