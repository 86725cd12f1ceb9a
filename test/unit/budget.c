/* Past the limit on memory, the largest query fails, and no other. */
#include "support/rig.h"

#define MEGABYTE ((size_t)1024 * 1024)
#define NEAR(objects, distance)                                                                    \
    SETTINGS("kind", "near", "objects", objects, "anchors", "1", "distance", distance)

static void fill(MqTable *table, int count)
{
    for (int id = 0; id < count; id++)
        rig_put(table, id, (MqPoint){id, 0});
    mq_engine_step(table->engine, false);
}

static MqEngine *open_engine(int count)
{
    MqEngine *engine = rig_engine();

    mq_table_new(engine, 2, SETTINGS("srid", "0"));
    fill(mq_table_new(engine, 1, SETTINGS("srid", "0")), count);
    return engine;
}

static void the_largest_fails_whichever_grows_last(void **state)
{
    MqEngine *engine = open_engine(1000);
    MqQuery *large = rig_query(engine, 10, NEAR("1", "20")),
            *small = rig_query(engine, 11, NEAR("2", "1"));

    mq_budget_set(engine, mq_allocated + 1000);
    assert_int_equal(engine->budget.failed, 0);
    fill(mq_engine_table(engine, 2), 1000);
    assert_non_null(strstr(large->failure, "cmq.max_memory"));
    assert_int_equal(large->output.size, 0);
    assert_null(small->failure);
    assert_int_equal(small->row_count, 2998);
    rig_finish(engine);
}

/* Unchecked, each would take 400 MB. */
static void queries_that_run_away_together_stay_near_the_limit(void **state)
{
    MqEngine *engine = open_engine(1500);
    MqQuery *queries[4];

    for (int i = 0; i < 4; i++)
        queries[i] = rig_query(engine, 10 + i, NEAR("2", "1e6"));
    mq_budget_set(engine, 16 * MEGABYTE);
    fill(mq_engine_table(engine, 2), 1500);
    assert_int_equal(engine->budget.failed, 4);
    assert_non_null(queries[3]->failure);
    assert_true(mq_allocated < 20 * MEGABYTE);
    rig_finish(engine);
}

static void room_that_a_query_left_is_held_against_no_other(void **state)
{
    MqEngine *engine = open_engine(1000);

    mq_query_free(rig_query(engine, 10, NEAR("1", "100")));
    assert_true(mq_allocated > 8 * MEGABYTE);
    mq_budget_set(engine, 4 * MEGABYTE);
    assert_null(rig_query(engine, 11, NEAR("1", "2"))->failure);
    assert_false(engine->budget.outgrown);
    rig_finish(engine);
}

static void tables_that_outgrow_it_leave_queries_a_share(void **state)
{
    MqEngine *engine = open_engine(100);

    fill(mq_engine_table(engine, 2), 50000);
    mq_budget_set(engine, 2 * MEGABYTE);
    assert_true(engine->budget.outgrown);
    assert_null(rig_query(engine, 10, NEAR("2", "1"))->failure);
    assert_non_null(strstr(rig_query(engine, 11, NEAR("2", "100"))->failure, "tables alone"));
    assert_int_equal(engine->budget.failed, 1);
    mq_budget_set(engine, SIZE_MAX);
    assert_false(engine->budget.outgrown);
    rig_finish(engine);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_largest_fails_whichever_grows_last),
        cmocka_unit_test(queries_that_run_away_together_stay_near_the_limit),
        cmocka_unit_test(room_that_a_query_left_is_held_against_no_other),
        cmocka_unit_test(tables_that_outgrow_it_leave_queries_a_share),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
