/* Engines that share out the objects, and a merge of their nearest, against a sort of them all. */
#include <stdlib.h>

#include "engine/kinds/merge.h"
#include "support/rig.h"

#define NODES 3
#define OBJECTS 60
#define ANCHORS 5
#define K 4
#define STEPS 600

typedef struct Node {
    MqEngine *engine;
    MqTable *objects, *anchors;
    MqQuery *query;
} Node;

typedef struct Cluster {
    Node nodes[NODES];
    MqMerge *merge;
    MqBuffer stored;
    MqQuery merged; /* for its output alone */
    MqPoint objects[OBJECTS], anchors[ANCHORS];
    bool has_object[OBJECTS], has_anchor[ANCHORS], ordered;
    RigResult result;
} Cluster;

/* On a small grid, so that ties abound. */
static MqPoint anywhere(void)
{
    double x = rig_below(12);
    return (MqPoint){x, rig_below(12)};
}

static Node start_node(void)
{
    Node node = {.engine = rig_engine()};

    node.objects = mq_table_new(node.engine, 1, SETTINGS("srid", "0"));
    node.anchors = mq_table_new(node.engine, 2, SETTINGS("srid", "0"));
    node.query = rig_query(node.engine, 3,
                           SETTINGS("kind", "nearest", "objects", "1", "anchors", "2", "k", "4",
                                    "candidates", "true"));
    mq_buffer_clear(&node.query->output);
    return node;
}

static void stir(Cluster *cluster)
{
    for (int moves = rig_below(8); moves > 0; moves--) {
        int id = rig_below(OBJECTS);
        cluster->objects[id] = anywhere();
        cluster->has_object[id] = rig_below(5) > 0;
        if (cluster->has_object[id])
            rig_put(cluster->nodes[id % NODES].objects, id, cluster->objects[id]);
        else
            rig_delete(cluster->nodes[id % NODES].objects, id);
    }
    if (rig_below(3) > 0)
        return;

    int id = rig_below(ANCHORS);
    cluster->anchors[id] = anywhere();
    cluster->has_anchor[id] = rig_below(5) > 0;
    for (Node *node = cluster->nodes; node < cluster->nodes + NODES; node++) {
        if (cluster->has_anchor[id])
            rig_put(node->anchors, id, cluster->anchors[id]);
        else
            rig_delete(node->anchors, id);
    }
}

static void gather(Cluster *cluster, const Node *node)
{
    MqBytes changes;

    mq_engine_settle(node->engine);
    changes = mq_buffer_bytes(&node->query->output);
    assert_true(mq_merge_take(cluster->merge, changes));
    mq_put(&cluster->stored, changes.data, changes.size);
    mq_buffer_clear(&node->query->output);
    mq_merge_settle(cluster->merge, K, cluster->ordered, &cluster->merged.output);
    rig_apply(&cluster->merged, &cluster->result);
}

static double square_distance(MqPoint a, MqPoint b)
{
    return (a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y);
}

static uint32_t true_rank(const Cluster *cluster, int anchor, int object)
{
    double distance = square_distance(cluster->anchors[anchor], cluster->objects[object]);
    uint32_t rank = 1;

    for (int other = 0; other < OBJECTS; other++) {
        double others = square_distance(cluster->anchors[anchor], cluster->objects[other]);
        rank += cluster->has_object[other] &&
                (others < distance || (others == distance && other < object));
    }
    if (!cluster->has_anchor[anchor] || !cluster->has_object[object] || rank > K)
        return 0;
    return cluster->ordered ? rank : 1;
}

static void check(const Cluster *cluster)
{
    for (int anchor = 0; anchor < ANCHORS; anchor++)
        for (int object = 0; object < OBJECTS; object++)
            assert_int_equal(cluster->result.rows[anchor][object],
                             true_rank(cluster, anchor, object));
}

static void store(void *stored, MqBytes piece)
{
    mq_put(stored, piece.data, piece.size);
}

static void restart(Cluster *cluster)
{
    MqSink sink = {store, &cluster->stored, {.account = &rig_account}};

    if (rig_below(2)) {
        cluster->stored.size = 0;
        mq_merge_save(cluster->merge, &sink);
        mq_buffer_free(&sink.piece);
    }
    mq_merge_free(cluster->merge);
    cluster->merge = mq_merge_new(&rig_account);
    assert_true(mq_merge_take(cluster->merge, mq_buffer_bytes(&cluster->stored)));
    mq_merge_list(cluster->merge, K, cluster->ordered, (MqReason){MQ_CAUSE_REFRESH, 0},
                  &cluster->merged.output);
    rig_apply(&cluster->merged, &cluster->result);
}

static void run(bool ordered)
{
    static Cluster cluster;

    rig_seed(1 + ordered);
    cluster = (Cluster){.merge = mq_merge_new(&rig_account),
                        .stored.account = &rig_account,
                        .merged.output.account = &rig_account,
                        .ordered = ordered};
    for (int i = 0; i < NODES; i++)
        cluster.nodes[i] = start_node();
    for (int step = 0; step < STEPS; step++) {
        stir(&cluster);
        for (int i = 0; i < NODES; i++)
            mq_engine_step(cluster.nodes[i].engine, false);

        /* A node may fall behind, and then send several steps at once. */
        if (rig_below(3) == 0) {
            gather(&cluster, &cluster.nodes[rig_below(NODES)]);
            continue;
        }
        for (int i = 0, first = rig_below(NODES); i < NODES; i++)
            gather(&cluster, &cluster.nodes[(first + i) % NODES]);
        if (rig_below(20) == 0)
            restart(&cluster);
        check(&cluster);
    }
    mq_merge_free(cluster.merge);
    mq_buffer_free(&cluster.stored);
    mq_buffer_free(&cluster.merged.output);
    for (int i = 1; i < NODES; i++)
        mq_engine_free(cluster.nodes[i].engine);
    rig_finish(cluster.nodes[0].engine);
}

static void ranked(void **state)
{
    run(true);
}

static void unordered(void **state)
{
    run(false);
}

static void damage_is_refused(void **state)
{
    MqMerge *merge = mq_merge_new(&rig_account);
    MqBuffer changes = {.account = &rig_account};

    mq_row_write(
        &changes,
        &(MqRow){.event = MQ_ENTER, .object = {"a", 1}, .has_object = true, .distance = 1});
    assert_false(mq_merge_take(merge, (MqBytes){changes.data, changes.size - 1}));
    assert_true(mq_merge_take(merge, mq_buffer_bytes(&changes)));
    mq_row_write(&changes, &(MqRow){.event = MQ_ENTER});
    assert_false(mq_merge_take(merge, mq_buffer_bytes(&changes)));
    mq_buffer_free(&changes);
    mq_merge_free(merge);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ranked),
        cmocka_unit_test(unordered),
        cmocka_unit_test(damage_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
