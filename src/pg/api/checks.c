/* What cmq.verify and cmq.definition need to know that plain SQL cannot work out. */
#include "postgres.h"

#include "funcapi.h"
#include "utils/builtins.h"
#include "utils/snapmgr.h"

#include "engine/geom/wkb.h"
#include "engine/kinds/stay.h"
#include "pg/api/inspect.h"
#include "pg/common/log.h"
#include "pg/common/postgis.h"

static const char *shape_problem(MqAccount *account, MqBytes wkb, bool round, bool great_circles)
{
    char reason[MQ_REASON_SIZE];
    MqGeom geom;
    MqWkbStatus status = mq_wkb_read(account, wkb, &geom);

    if (status != MQ_WKB_OK)
        return mq_wkb_problem(status);

    const char *problem = mq_space_problem(&(MqSpace){.round = round}, geom);
    bool valid = problem || !geom.shape || mq_shape_is_valid(geom.shape, great_circles, reason);
    mq_geom_release(geom);
    return valid ? problem : pstrdup(reason);
}

/* Why a geometry cannot be an anchor; NULL if it can. */
PG_FUNCTION_INFO_V1(cmq_shape_problem);
Datum cmq_shape_problem(PG_FUNCTION_ARGS)
{
    static MqAccount account;
    const char *problem =
        shape_problem(&account, cmq_geometry_wkb(PG_GETARG_DATUM(0), cmq_geometry_type()),
                      PG_GETARG_BOOL(1), PG_GETARG_BOOL(1) && PG_GETARG_BOOL(2));

    if (!problem)
        PG_RETURN_NULL();
    PG_RETURN_TEXT_P(cstring_to_text(problem));
}

/* The keys of the dictionary are the start of a stay's record: its two ids. */
static bool note_waiting_pairs(void *pairs, MqBytes piece)
{
    for (MqReader records = mq_reader(piece); mq_reader_more(&records);) {
        MqBytes bytes = mq_get_bytes(&records), anchor, object;
        MqReader record = mq_reader(bytes);
        uint8 flags = mq_stay_read(&record, &anchor, &object);
        bool added;

        if (record.broken)
            return false;

        MqSlot slot = mq_dict_add(pairs, (MqBytes){bytes.data, record.at - bytes.data - 1}, &added);
        if (!mq_stay_is_waiting(flags))
            mq_dict_remove(pairs, slot);
    }
    return true;
}

/* The pairs of a query whose enter or exit is held back by `debounce`. */
PG_FUNCTION_INFO_V1(cmq_waiting_pairs);
Datum cmq_waiting_pairs(PG_FUNCTION_ARGS)
{
    const ReturnSetInfo *result = (ReturnSetInfo *)fcinfo->resultinfo;
    MqDict *pairs = &mq_table_new(cmq_scratch_engine(), 0, (const char *const[]){NULL})->ids;
    CmqIdKind kinds[2] = {cmq_id_kind_named(text_to_cstring(PG_GETARG_TEXT_PP(1))),
                          cmq_id_kind_named(text_to_cstring(PG_GETARG_TEXT_PP(2)))};
    CmqScan scan;
    bool allowed = false, on_nodes = false;

    for (cmq_scan_begin(&scan, CMQ_QUERIES, PG_GETARG_INT32(0), NULL); cmq_scan_next(&scan);) {
        allowed = PG_GETARG_INT32(0) != CMQ_ANY_ID && cmq_may_read_query(&scan);
        on_nodes =
            cmq_is_on_nodes(cmq_layout(DatumGetInt32(cmq_scan_value(&scan, CMQ_QUERIES_OBJECTS))));
    }
    cmq_scan_end(&scan);
    if (allowed && on_nodes)
        return cmq_ask_nodes("node_waiting_pairs", PG_GETARG_INT32(0), NULL, fcinfo);
    InitMaterializedSRF(fcinfo, 0);
    if (allowed)
        cmq_log_read(&(CmqLog){.relation = CMQ_STATE, .id = PG_GETARG_INT32(0)},
                     GetActiveSnapshot(), note_waiting_pairs, pairs);
    for (MqSlot slot = 1; slot < pairs->keys.count; slot++) {
        MqReader key = mq_reader(mq_dict_key(pairs, slot));
        Datum ids[2];
        if (!mq_reader_more(&key))
            continue;
        for (int i = 0; i < 2; i++)
            ids[i] = CStringGetTextDatum(cmq_id_text(mq_get_bytes(&key), kinds[i]));
        tuplestore_putvalues(result->setResult, result->setDesc, ids, (bool[2]){false});
    }
    PG_RETURN_VOID();
}
