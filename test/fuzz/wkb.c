/* Geometry: what is accepted must survive a round trip, and serve as an object and an anchor. */
#include "engine/geom/wkb.h"
#include "support/world.h"

static void check_round_trip(MqAccount *account, MqGeom geom)
{
    MqBuffer written = {.account = account};
    MqGeom again;

    mq_wkb_write(&written, geom, 4326);
    CHECK(mq_wkb_read(account, mq_buffer_bytes(&written), &again) == MQ_WKB_OK);
    CHECK(mq_geom_equal(geom, again));
    mq_geom_release(again);
    mq_buffer_free(&written);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    MqBytes wkb = {(const char *)data, size};
    MqAccount account = {0};
    MqGeom geom;

    if (mq_wkb_read(&account, wkb, &geom) == MQ_WKB_OK) {
        check_round_trip(&account, geom);
        mq_geom_release(geom);
        for (uint8_t options = 0; options <= 8; options += 8) {
            MqEngine *engine = world_new(options);
            world_watch(engine, options, NULL);
            mq_vec_each (table, &engine->tables)
                mq_table_put(
                    *table,
                    &(MqFix){.id = {"z", 1}, .has_id = true, .form = MQ_FORM_WKB, .wkb = wkb});

            MqBuffer records = world_records(options, 0);
            world_feed(engine, mq_buffer_bytes(&records));
            mq_buffer_free(&records);
            world_finish(engine, options);
        }
    }
    CHECK(account.bytes == 0);
    return 0;
}
