/* Matches, predictions and networks, as the active snapshot has them. */
#include "postgres.h"

#include "access/xact.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/timestamp.h"

#include "engine/geom/wkb.h"
#include "engine/roads/line.h"
#include "engine/roads/traffic.h"
#include "pg/api/inspect.h"
#include "pg/common/postgis.h"
#include "pg/common/spec.h"
#include "pg/roads/inspect.h"

MqTime cmq_prepare_positions(MqTable *table, FunctionCallInfo fcinfo)
{
    const MqTraffic *traffic = mq_roads_traffic(table);

    table->engine->now = GetCurrentStatementStartTimestamp();
    if (traffic && traffic->settings.predicts) {
        const CmqLayout *edges = cmq_layout(traffic->settings.network_id);
        if (edges)
            cmq_stored_table(table->engine, edges);
        mq_roads_prepare(table->engine);
    }
    return PG_NARGS() > 1 ? PG_GETARG_TIMESTAMPTZ(1) : mq_table_now(table);
}

PG_FUNCTION_INFO_V1(cmq_predicted_until);
Datum cmq_predicted_until(PG_FUNCTION_ARGS)
{
    const MqTable *table =
        cmq_stored_table(cmq_scratch_engine(), cmq_readable_layout(PG_GETARG_OID(0)));

    if (!table->roads || table->roads->refined == MQ_DAWN)
        PG_RETURN_TIMESTAMPTZ(GetCurrentStatementStartTimestamp());
    PG_RETURN_TIMESTAMPTZ(table->roads->refined);
}

static const CmqLayout *layout_with(Oid relation, const char *setting, const char *lack,
                                    const char *hint)
{
    const CmqLayout *layout = cmq_readable_layout(relation);

    if (!cmq_spec_text(layout->spec, setting))
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("table \"%s\" %s", get_rel_name(relation), lack), errhint("%s", hint));
    return layout;
}

PG_FUNCTION_INFO_V1(cmq_matched);
Datum cmq_matched(PG_FUNCTION_ARGS)
{
    const CmqLayout *layout = layout_with(PG_GETARG_OID(0), "network_id", "has no network",
                                          "Give cmq.track the argument network.");

    cmq_check_network_readable(layout);

    const ReturnSetInfo *result = (ReturnSetInfo *)fcinfo->resultinfo;
    const MqTable *table = cmq_stored_table(cmq_scratch_engine(), layout);

    InitMaterializedSRF(fcinfo, 0);
    for (MqSlot slot = 1; slot < table->objects.count; slot++) {
        if (!mq_object(table, slot)->present)
            continue;
        CHECK_FOR_INTERRUPTS();
        MqStoredMatch match = mq_traffic_stored_match(mq_roads_traffic(table), slot);
        bool none = match.edge_id.size == 0;
        Datum values[] = {
            CStringGetTextDatum(cmq_id_text(mq_object_id(table, slot), layout->id_kind)),
            Int64GetDatum(mq_id_to_integer(match.edge_id)), Float8GetDatum(match.fraction),
            BoolGetDatum(match.forward)};
        tuplestore_putvalues(result->setResult, result->setDesc, values,
                             (bool[]){false, none, none, none});
    }
    PG_RETURN_VOID();
}

static MqPlace snap(const MqTable *edges, Datum geometry)
{
    MqFix fix = {0};
    MqGeom geom = {{0, 0}, NULL};
    MqAccount account = {0};

    cmq_geometry_to_fix(geometry, cmq_geometry_type(), edges->srid, &fix);
    if (fix.form == MQ_FORM_WKB && mq_wkb_read(&account, fix.wkb, &geom) == MQ_WKB_OK) {
        fix = (MqFix){.form = geom.shape ? MQ_FORM_NONE : MQ_FORM_POINT, .point = geom.at};
        mq_geom_release(geom);
    }
    if (fix.form != MQ_FORM_POINT || mq_space_problem(&edges->space, (MqGeom){fix.point, NULL}))
        return (MqPlace){0};
    return mq_network_snap(edges->roads->network, fix.point, INFINITY);
}

PG_FUNCTION_INFO_V1(cmq_snap);
Datum cmq_snap(PG_FUNCTION_ARGS)
{
    const CmqLayout *layout = layout_with(PG_GETARG_OID(0), "edges", "holds no network",
                                          "Name the table that cmq.create_network was given.");
    const ReturnSetInfo *result = (ReturnSetInfo *)fcinfo->resultinfo;
    const MqTable *edges = cmq_stored_table(cmq_scratch_engine(), layout);
    const MqNetwork *network = edges->roads->network;
    ArrayIterator points = array_create_iterator(PG_GETARG_ARRAYTYPE_P(1), 0, NULL);
    Datum point;
    bool is_null;

    mq_roads_prepare(edges->engine);
    InitMaterializedSRF(fcinfo, 0);
    for (int32 n = 1; array_iterate(points, &point, &is_null); n++) {
        CHECK_FOR_INTERRUPTS();
        MqPlace place = is_null ? (MqPlace){0} : snap(edges, point);
        if (!place.edge)
            continue;
        Datum values[] = {Int32GetDatum(n),
                          Int64GetDatum(mq_id_to_integer(mq_road_id(network, place.edge))),
                          Float8GetDatum(mq_place_fraction(network, place))};
        tuplestore_putvalues(result->setResult, result->setDesc, values, (bool[3]){false});
    }
    PG_RETURN_VOID();
}
