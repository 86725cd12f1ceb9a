#include "postgres.h"

#include "access/detoast.h"
#include "access/table.h"
#include "catalog/pg_extension.h"
#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "engine/geom/wkb.h"
#include "pg/common/catalog.h"
#include "pg/common/postgis.h"

/* PostGIS's stored form, after the length word: SRID, flags, type, point count, coordinates. */
#define FLAGS_AT 3
#define TYPE_AT 4
#define COORDINATES_AT 12
#define POINT_SIZE 28

/* Z, M, geodetic and version 2 leave the layout alone. A box, more flags or a later version do not.
 */
#define HARMLESS_FLAGS 0x4B

/* A larger geometry would not fit in a queue row, and has too many vertices anyway. */
#define LARGEST_GEOMETRY (512 * 1024 * 1024)

typedef struct Postgis {
    uint64 generation;
    Oid geometry, geometry_wkb, geography_wkb, from_wkb, transform;
    /* PostGIS's own form of a point, to copy; size 0 if it is not the one that we know. */
    int point_srid;
    size_t point_size;
    char point[POINT_SIZE];
} Postgis;

static Oid postgis_schema(void)
{
    Relation extensions = table_open(ExtensionRelationId, AccessShareLock);
    ScanKeyData key;

    ScanKeyInit(&key, Anum_pg_extension_extname, BTEqualStrategyNumber, F_NAMEEQ,
                CStringGetDatum("postgis"));
    SysScanDesc scan = systable_beginscan(extensions, ExtensionNameIndexId, true, NULL, 1, &key);
    HeapTuple tuple = systable_getnext(scan);
    if (!tuple)
        elog(ERROR, "extension \"postgis\" is not installed");

    Oid schema = ((Form_pg_extension)GETSTRUCT(tuple))->extnamespace;
    systable_endscan(scan);
    table_close(extensions, AccessShareLock);
    return schema;
}

static Oid find_type(Oid schema, const char *name)
{
    return GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid, CStringGetDatum(name),
                           ObjectIdGetDatum(schema));
}

/* By exact argument types, so that no user's function of the same name can be chosen. */
static Oid find_function(Oid schema, const char *name, Oid first, Oid second)
{
    oidvector *types = buildoidvector((Oid[]){first, second}, OidIsValid(second) ? 2 : 1);
    Oid function = GetSysCacheOid3(PROCNAMEARGSNSP, 1, CStringGetDatum(name),
                                   PointerGetDatum(types), ObjectIdGetDatum(schema));

    if (!OidIsValid(function))
        elog(ERROR, "PostGIS has no function \"%s\"", name);
    return function;
}

static Postgis *postgis(void)
{
    static Postgis known;
    uint64 generation = cmq_catalog_generation;

    if (known.generation == generation)
        return &known;

    /* Makes the generation follow this database's extension. */
    (void)cmq_relation_id(CMQ_TABLES);

    Oid schema = postgis_schema();
    Oid geometry = find_type(schema, "geometry");
    known = (Postgis){
        .generation = generation,
        .geometry = geometry,
        .geometry_wkb = find_function(schema, "st_asbinary", geometry, InvalidOid),
        .geography_wkb = find_function(schema, "st_asbinary", find_type(schema, "geography"), 0),
        .from_wkb = find_function(schema, "st_geomfromewkb", BYTEAOID, InvalidOid),
        .transform = find_function(schema, "st_transform", geometry, INT4OID),
        .point_srid = -1,
    };
    return &known;
}

Oid cmq_geometry_type(void)
{
    return postgis()->geometry;
}

MqBytes cmq_geometry_wkb(Datum value, Oid type)
{
    const Postgis *known = postgis();
    bytea *wkb = DatumGetByteaPP(OidFunctionCall1(
        type == known->geometry ? known->geometry_wkb : known->geography_wkb, value));

    return (MqBytes){VARDATA_ANY(wkb), VARSIZE_ANY_EXHDR(wkb)};
}

static bool is_plain_point(const char *stored, size_t size)
{
    static const uint32 one_point[2] = {1, 1};

    return size >= POINT_SIZE && !(stored[FLAGS_AT] & ~HARMLESS_FLAGS) &&
           memcmp(stored + TYPE_AT, one_point, sizeof one_point) == 0;
}

void cmq_geometry_to_fix(Datum value, Oid type, int srid, MqFix *fix)
{
    struct varlena *datum = (struct varlena *)DatumGetPointer(value);

    fix->form = MQ_FORM_WKB;
    if (VARATT_IS_EXTERNAL(datum) || VARATT_IS_COMPRESSED(datum)) {
        if (toast_raw_datum_size(value) > LARGEST_GEOMETRY)
            return; /* with no WKB, so the worker rejects it */
        datum = pg_detoast_datum_packed(datum);
    }

    const uint8 *stored = (uint8 *)VARDATA_ANY(datum);
    fix->srid = (stored[0] & 0x1f) << 16 | stored[1] << 8 | stored[2];
    if (fix->srid != srid) {
        fix->form = MQ_FORM_WRONG_SRID;
    } else if (is_plain_point((const char *)stored, VARSIZE_ANY_EXHDR(datum))) {
        fix->form = MQ_FORM_POINT;
        memcpy(&fix->point, stored + COORDINATES_AT, sizeof fix->point);
    } else {
        fix->wkb = cmq_geometry_wkb(PointerGetDatum(datum), type);
    }
}

static Datum from_wkb(MqBytes wkb)
{
    return OidFunctionCall1(postgis()->from_wkb,
                            PointerGetDatum(cstring_to_text_with_len(wkb.data, (int)wkb.size)));
}

static Datum through_wkb(MqGeom geom, int srid)
{
    static MqAccount account;
    static MqBuffer wkb = {.account = &account};

    mq_buffer_clear(&wkb);
    mq_wkb_write(&wkb, geom, srid);
    return from_wkb(mq_buffer_bytes(&wkb));
}

static void learn_point(Postgis *known, int srid)
{
    const char *sample = DatumGetPointer(through_wkb((MqGeom){{1, 2}, NULL}, srid));

    known->point_srid = srid;
    known->point_size = 0;
    if (VARSIZE_ANY_EXHDR(sample) == POINT_SIZE &&
        is_plain_point(VARDATA_ANY(sample), POINT_SIZE)) {
        memcpy(known->point, VARDATA_ANY(sample), POINT_SIZE);
        known->point_size = POINT_SIZE;
    }
}

Datum cmq_geometry_from_geom(MqGeom geom, int srid)
{
    Postgis *known = postgis();

    if (!geom.shape && known->point_srid != srid)
        learn_point(known, srid);
    if (geom.shape || known->point_size == 0)
        return through_wkb(geom, srid);

    char *point = palloc(VARHDRSZ + POINT_SIZE);
    SET_VARSIZE(point, VARHDRSZ + POINT_SIZE);
    memcpy(VARDATA(point), known->point, COORDINATES_AT);
    memcpy(VARDATA(point) + COORDINATES_AT, &geom.at, sizeof geom.at);
    return PointerGetDatum(point);
}

Datum cmq_geometry_from_bytes(MqBytes bytes, int srid)
{
    const size_t header = 5;
    MqGeom point = {{0, 0}, NULL};
    uint32 words[2] = {0, (uint32)srid};
    StringInfoData wkb;

    if (bytes.size == sizeof point.at) {
        memcpy(&point.at, bytes.data, sizeof point.at);
        return cmq_geometry_from_geom(point, srid);
    }
    if (bytes.size < header)
        elog(ERROR, "a stored geometry is damaged");

    /* Extends the WKB with the SRID. */
    memcpy(&words[0], bytes.data + 1, sizeof words[0]);
    words[0] |= MQ_EWKB_SRID;
    initStringInfo(&wkb);
    appendStringInfoChar(&wkb, bytes.data[0]);
    appendBinaryStringInfo(&wkb, (char *)words, sizeof words);
    appendBinaryStringInfo(&wkb, bytes.data + header, (int)(bytes.size - header));
    return from_wkb((MqBytes){wkb.data, wkb.len});
}

MqBytes cmq_wkb_transform(MqBytes wkb, int srid)
{
    Datum moved = OidFunctionCall2(postgis()->transform, from_wkb(wkb), Int32GetDatum(srid));
    return cmq_geometry_wkb(moved, cmq_geometry_type());
}
