#include "postgres.h"

#include "catalog/partition.h"
#include "catalog/pg_type.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/float.h"
#include "utils/hsearch.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rls.h"
#include "utils/timestamp.h"

#include "pg/cluster/citus.h"
#include "pg/common/catalog.h"
#include "pg/common/layout.h"
#include "pg/common/postgis.h"
#include "pg/common/spec.h"

static CmqRole role_named(const char *name)
{
    static const char *const names[] = {"id",    "geom",   "lon",      "lat", "time", "value",
                                        "match", "number", "integers", "wkb", "node"};

    for (size_t role = 0; role < lengthof(names); role++)
        if (strcmp(names[role], name) == 0)
            return (CmqRole)role;
    elog(ERROR, "unknown column role \"%s\"", name);
}

static void read_columns(CmqLayout *layout)
{
    List *columns = cmq_spec_objects(layout->spec, "columns");
    ListCell *cell;

    layout->column_count = list_length(columns);
    layout->columns = palloc0(layout->column_count * sizeof(CmqColumn));
    foreach (cell, columns) {
        CmqColumn *column = &layout->columns[foreach_current_index(cell)];
        column->role = role_named(cmq_spec_text(lfirst(cell), "role"));
        column->key = (uint32)cmq_spec_integer(lfirst(cell), "key");
        column->name = cmq_spec_text(lfirst(cell), "name");
        column->number = get_attnum(layout->relation, column->name);
        column->type = get_atttype(layout->relation, column->number);
        column->base_type = OidIsValid(column->type) ? getBaseType(column->type) : InvalidOid;
    }
}

static void read_layout(CmqLayout *layout)
{
    CmqScan scan;

    layout->relation = InvalidOid;
    MemoryContextReset(layout->context);
    cmq_scan_begin(&scan, CMQ_TABLES, layout->id, NULL);
    if (cmq_scan_next(&scan)) {
        MemoryContext outer = MemoryContextSwitchTo(layout->context);
        layout->relation = DatumGetObjectId(cmq_scan_value(&scan, CMQ_TABLES_RELATION));
        layout->spec = DatumGetJsonbPCopy(cmq_scan_value(&scan, CMQ_TABLES_SPEC));
        layout->worker = DatumGetInt16(cmq_scan_value(&scan, CMQ_TABLES_WORKER));
        layout->history = cmq_spec_is(layout->spec, "history", "true");
        layout->in_shards = cmq_spec_text(layout->spec, "citus") != NULL;
        layout->distributed = cmq_spec_is(layout->spec, "citus", "distributed");
        layout->srid = cmq_spec_integer(layout->spec, "srid");
        layout->id_kind = cmq_id_kind_named(cmq_spec_text(layout->spec, "id_kind"));
        read_columns(layout);
        MemoryContextSwitchTo(outer);
    }
    cmq_scan_end(&scan);
}

const CmqLayout *cmq_layout(int32 id)
{
    static HTAB *layouts;
    uint64 generation = cmq_catalog_generation;
    bool found;

    if (id == CMQ_ANY_ID)
        return NULL;
    if (!layouts)
        layouts = hash_create("continuous_mq layouts", 16,
                              &(HASHCTL){.keysize = sizeof id, .entrysize = sizeof(CmqLayout)},
                              HASH_ELEM | HASH_BLOBS);

    CmqLayout *layout = hash_search(layouts, &id, HASH_ENTER, &found);
    if (!found)
        *layout = (CmqLayout){.id = id};
    if (!layout->context)
        layout->context =
            AllocSetContextCreate(CacheMemoryContext, "continuous_mq layout", ALLOCSET_SMALL_SIZES);
    if (layout->generation != generation) {
        read_layout(layout);
        layout->generation = generation;
    }
    return OidIsValid(layout->relation) ? layout : NULL;
}

const CmqLayout *cmq_layout_of(Oid relation)
{
    const CmqLayout *layout = NULL;
    CmqScan scan;

    for (cmq_scan_begin(&scan, CMQ_TABLES, CMQ_ANY_ID, NULL); !layout && cmq_scan_next(&scan);)
        if (DatumGetObjectId(cmq_scan_value(&scan, CMQ_TABLES_RELATION)) == relation)
            layout = cmq_layout(DatumGetInt32(cmq_scan_value(&scan, 1)));
    cmq_scan_end(&scan);
    if (!layout)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("table \"%s\" is not tracked",
                       DatumGetCString(DirectFunctionCall1(regclassout, relation))),
                errhint("Call cmq.track or one of the cmq.watch functions on it first."));
    return layout;
}

CmqPiece cmq_layout_piece(const CmqLayout *layout, Oid relation)
{
    CmqPiece piece = {0};

    if (layout->in_shards)
        relation = cmq_shard_table(relation, &piece.shard);
    piece.is_whole = relation == layout->relation;
    piece.belongs =
        piece.is_whole || (OidIsValid(relation) && get_rel_relispartition(relation) &&
                           list_member_oid(get_partition_ancestors(relation), layout->relation));
    return piece;
}

/* Predicted positions also show how an object moves. */
static bool is_shown_by_positions(const CmqLayout *layout, const CmqColumn *column)
{
    static const char *const motion[] = {"speed_key", "heading_key", "route_key"};

    for (size_t i = 0; i < lengthof(motion) && column->role > CMQ_ROLE_TIME; i++)
        if (cmq_spec_integer(layout->spec, motion[i]) == (int)column->key)
            return cmq_spec_is(layout->spec, "predict", "true");
    return column->role <= CMQ_ROLE_TIME;
}

bool cmq_layout_readable(const CmqLayout *layout, Oid role, List *keys)
{
    bool missing = false;

    if (check_enable_rls(layout->relation, role, true) == RLS_ENABLED)
        return false;
    if (pg_class_aclcheck_ext(layout->relation, role, ACL_SELECT, &missing) == ACLCHECK_OK)
        return true;
    for (int i = 0; i < layout->column_count; i++) {
        const CmqColumn *column = &layout->columns[i];
        if ((is_shown_by_positions(layout, column) || list_member_int(keys, (int)column->key)) &&
            pg_attribute_aclcheck_ext(layout->relation, column->number, role, ACL_SELECT,
                                      &missing) != ACLCHECK_OK)
            return false;
    }
    return true;
}

static void write_integers(StringInfo out, Datum value, Oid type)
{
    Oid element = get_element_type(type);
    ArrayIterator elements =
        OidIsValid(element) ? array_create_iterator(DatumGetArrayTypeP(value), 0, NULL) : NULL;
    bool is_null = false;
    uint64 scratch;

    for (bool more = !elements || array_iterate(elements, &value, &is_null); more;
         more = elements && array_iterate(elements, &value, &is_null)) {
        if (is_null)
            continue;
        int64 number = mq_id_to_integer(cmq_id_bytes(value, elements ? element : type, &scratch));
        appendBinaryStringInfo(out, (char *)&number, sizeof number);
    }
}

static MqBytes encode(const CmqColumn *column, Datum value, uint64 *scratch)
{
    StringInfoData out;

    if (column->role == CMQ_ROLE_NUMBER) {
        double number = cmq_number(value, column->base_type);
        return (MqBytes){memcpy(scratch, &number, sizeof number), sizeof number};
    }
    if (column->role == CMQ_ROLE_WKB)
        return cmq_geometry_wkb(value, column->base_type);
    if (column->role == CMQ_ROLE_MATCH && cmq_id_kind(column->base_type))
        return cmq_id_bytes(value, column->base_type, scratch);
    initStringInfo(&out);
    if (column->role == CMQ_ROLE_INTEGERS || column->role == CMQ_ROLE_NODE)
        write_integers(&out, value, column->base_type);
    else
        cmq_value_write(&out, value, column->base_type);
    return (MqBytes){out.data, out.len};
}

char *cmq_column_text(const CmqColumn *column, MqBytes value)
{
    MqReader reader = mq_reader(value);
    bool is_varlena;
    Oid output;

    if (column->role == CMQ_ROLE_NUMBER)
        return float8out_internal(mq_get_f64(&reader));
    if (column->role == CMQ_ROLE_MATCH && cmq_id_kind(column->base_type))
        return cmq_id_text(value, cmq_id_kind(column->base_type));
    if (column->role != CMQ_ROLE_MATCH && column->role != CMQ_ROLE_VALUE)
        return NULL;
    if (cmq_value_is_text(value))
        return pnstrdup(value.data + 1, value.size - 1);
    getTypeOutputInfo(column->base_type, &output, &is_varlena);
    return OidOutputFunctionCall(output, cmq_value_read(value, column->base_type));
}

void cmq_layout_fix(const CmqLayout *layout, const NullableDatum *row, uint64 *scratch, MqFix *fix)
{
    static MqAccount account;
    static MqBuffer values = {.account = &account};
    uint64 value_scratch;

    *fix = (MqFix){0};
    if (values.size > 0)
        mq_buffer_clear(&values);
    for (int i = 0; i < layout->column_count; i++) {
        const CmqColumn *column = &layout->columns[i];
        Datum value = row[i].value;

        if (row[i].isnull)
            continue;
        if (column->role == CMQ_ROLE_ID) {
            fix->has_id = true;
            fix->id = cmq_id_bytes(value, column->base_type, scratch);
        } else if (column->role == CMQ_ROLE_GEOM) {
            cmq_geometry_to_fix(value, column->base_type, layout->srid, fix);
        } else if (column->role == CMQ_ROLE_LAT && !row[i - 1].isnull) {
            fix->form = MQ_FORM_POINT;
            fix->point = (MqPoint){cmq_number(row[i - 1].value, column[-1].base_type),
                                   cmq_number(value, column->base_type)};
        } else if (column->role == CMQ_ROLE_TIME) {
            fix->has_time = true;
            fix->time = DatumGetTimestampTz(value);
        } else if (column->role > CMQ_ROLE_TIME) {
            mq_values_put(&values, column->key, encode(column, value, &value_scratch));
        }
    }
    fix->values = mq_buffer_bytes(&values);
}
