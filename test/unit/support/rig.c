#include "rig.h"

#include <geos_c.h>
#include <stdio.h>

#include "engine/geom/wkb.h"

MqAccount rig_account;
int rig_rejections;

static uint64_t random_state = 1;

static void count_rejection(const MqTable *table, MqBytes id, const char *reason)
{
    rig_rejections++;
}

static bool passes_if_even(MqQuery *query, MqSide side, MqBytes id, MqBytes values)
{
    return values.size == 0 || values.data[values.size - 1] % 2 == 0;
}

MqEngine *rig_engine(void)
{
    rig_rejections = 0;
    return mq_engine_new((MqHost){.reject = count_rejection, .passes = passes_if_even});
}

void rig_finish(MqEngine *engine)
{
    const MqAccount *engines = mq_account_of(engine);
    size_t before = engines->bytes;

    mq_engine_free(engine);
    assert_true(engines->bytes < before);
    assert_int_equal(rig_account.bytes, 0);
}

void rig_seed(uint64_t seed)
{
    random_state = seed;
}

double rig_uniform(double low, double high)
{
    uint64_t bits = random_state += UINT64_C(0x9e3779b97f4a7c15);

    bits = (bits ^ (bits >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94d049bb133111eb);
    return low + (high - low) * (double)((bits ^ (bits >> 31)) >> 11) * 0x1p-53;
}

int rig_below(int limit)
{
    return (int)rig_uniform(0, limit);
}

MqBuffer rig_wkb(const char *wkt)
{
    GEOSContextHandle_t geos = GEOS_init_r();
    GEOSGeometry *geometry = GEOSGeomFromWKT_r(geos, wkt);
    MqBuffer wkb = {.account = &rig_account};
    size_t size;

    assert_non_null(geometry);
    unsigned char *bytes = GEOSGeomToWKB_buf_r(geos, geometry, &size);
    mq_put(&wkb, bytes, size);
    GEOSFree_r(geos, bytes);
    GEOSGeom_destroy_r(geos, geometry);
    GEOS_finish_r(geos);
    return wkb;
}

MqGeom rig_geom(const char *wkt)
{
    MqBuffer wkb = rig_wkb(wkt);
    MqGeom geom;

    assert_int_equal(mq_wkb_read(&rig_account, mq_buffer_bytes(&wkb), &geom), MQ_WKB_OK);
    mq_buffer_free(&wkb);
    return geom;
}

const char *rig_hex(const char *wkt)
{
    static char hex[8192];
    MqBuffer wkb = rig_wkb(wkt);

    assert_true(wkb.size * 2 < sizeof hex);
    for (size_t i = 0; i < wkb.size; i++)
        (void)snprintf(hex + 2 * i, 3, "%02x", (unsigned char)wkb.data[i]);
    mq_buffer_free(&wkb);
    return hex;
}

void rig_put_fix(MqTable *table, int64_t id, MqFix fix)
{
    uint64_t key = mq_id_from_integer(id);

    fix.id = (MqBytes){(char *)&key, sizeof key};
    fix.has_id = true;
    fix.arrives = !rig_slot(table, id);
    mq_table_put(table, &fix);
}

void rig_put(MqTable *table, int64_t id, MqPoint point)
{
    rig_put_fix(table, id, (MqFix){.form = MQ_FORM_POINT, .point = point});
}

void rig_put_wkt(MqTable *table, int64_t id, const char *wkt)
{
    MqBuffer wkb = rig_wkb(wkt);

    rig_put_fix(table, id, (MqFix){.form = MQ_FORM_WKB, .wkb = mq_buffer_bytes(&wkb)});
    mq_buffer_free(&wkb);
}

void rig_delete(MqTable *table, int64_t id)
{
    uint64_t key = mq_id_from_integer(id);
    mq_table_delete(table, (MqBytes){(char *)&key, sizeof key});
}

MqSlot rig_slot(const MqTable *table, int64_t id)
{
    uint64_t key = mq_id_from_integer(id);
    return mq_dict_find(&table->ids, (MqBytes){(char *)&key, sizeof key});
}

MqQuery *rig_query(MqEngine *engine, int32_t id, MqSettings settings)
{
    MqQuery *query = mq_query_new(engine, id, settings, NULL, false);

    assert_non_null(query);
    mq_query_start(query, MQ_CAUSE_INITIAL);
    mq_engine_settle(engine);
    return query;
}

static long id_of(MqBytes id)
{
    return id.size > 0 ? mq_id_to_integer(id) : 0;
}

const char *rig_events(MqQuery *query)
{
    static char text[4096];
    MqReader reader = mq_reader(mq_buffer_bytes(&query->output));
    size_t used = 0;

    text[0] = '\0';
    for (MqRow row; mq_row_read(&reader, &row);) {
        if (row.event < MQ_LIST_BEGIN)
            used +=
                (size_t)snprintf(text + used, sizeof text - used, "%s%s %ld %ld", used ? ", " : "",
                                 mq_event_name(row.event), id_of(row.anchor), id_of(row.object));
        assert_true(used < sizeof text);
    }
    mq_buffer_clear(&query->output);
    return text;
}

void rig_apply(MqQuery *query, RigResult *result)
{
    MqReader reader = mq_reader(mq_buffer_bytes(&query->output));

    for (MqRow row; mq_row_read(&reader, &row);) {
        uint32_t *cell = &result->rows[id_of(row.anchor)][id_of(row.object)];
        if (row.event == MQ_LIST_BEGIN)
            memset(result, 0, sizeof *result);
        if (row.event != MQ_ENTER && row.event != MQ_EXIT && row.event != MQ_RANK)
            continue;
        assert_int_equal(*cell == 0, row.event == MQ_ENTER);
        if (row.event == MQ_RANK)
            assert_int_not_equal(*cell, row.rank);
        *cell = row.event == MQ_EXIT ? 0 : row.rank + !row.rank;
    }
    assert_false(reader.broken);
    mq_buffer_clear(&query->output);
}
