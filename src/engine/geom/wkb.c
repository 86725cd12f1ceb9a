#include "engine/geom/wkb.h"

enum {
    WKB_POINT = 1,
    WKB_LINE,
    WKB_POLYGON,
    WKB_MULTIPOINT,
    WKB_MULTILINE,
    WKB_MULTIPOLYGON,
    WKB_COLLECTION,
    WKB_TRIANGLE = 17
};

#define EWKB_Z 0x80000000U
#define EWKB_M 0x40000000U
#define MAX_DEPTH 32

typedef struct Parser {
    MqAccount *account;
    MqReader reader;
    MqOutline outline;
    MqWkbStatus status;
    bool swap;
    size_t extra_ordinates;
} Parser;

static void fail(Parser *parser, MqWkbStatus status)
{
    if (parser->status == MQ_WKB_OK)
        parser->status = parser->reader.broken ? MQ_WKB_MALFORMED : status;
}

static bool going(const Parser *parser)
{
    return parser->status == MQ_WKB_OK && !parser->reader.broken;
}

static uint32_t read_count(Parser *parser)
{
    uint32_t value = mq_get_u32(&parser->reader);
    return parser->swap ? __builtin_bswap32(value) : value;
}

static double read_ordinate(Parser *parser)
{
    uint64_t bits = (uint64_t)mq_get_i64(&parser->reader);
    double value;

    if (parser->swap)
        bits = __builtin_bswap64(bits);
    memcpy(&value, &bits, sizeof value);
    return value;
}

static MqPoint read_point(Parser *parser)
{
    MqPoint point;

    point.x = read_ordinate(parser);
    point.y = read_ordinate(parser);
    mq_get(&parser->reader, parser->extra_ordinates * sizeof(double));
    return point;
}

static void add_point(Parser *parser, MqPoint point)
{
    if (!isfinite(point.x) || !isfinite(point.y))
        fail(parser, MQ_WKB_NOT_FINITE);
    if (parser->outline.points.count >= MQ_MAX_VERTICES)
        fail(parser, MQ_WKB_TOO_LARGE);
    *mq_vec_push(parser->account, &parser->outline.points) = point;
}

static void add_ring(Parser *parser, uint32_t count, MqRingKind kind)
{
    *mq_vec_push(parser->account, &parser->outline.rings) =
        (MqRing){parser->outline.points.count - count, count, kind};
}

static void read_lone_point(Parser *parser)
{
    MqPoint point = read_point(parser);

    if (isnan(point.x) && isnan(point.y))
        return; /* the spelling of an empty point */
    add_point(parser, point);
    add_point(parser, point);
    add_ring(parser, 2, MQ_RING_POINT);
}

/* False for an empty ring. */
static bool read_ring(Parser *parser, MqRingKind kind)
{
    uint32_t count = read_count(parser);

    for (uint32_t i = 0; i < count && going(parser); i++)
        add_point(parser, read_point(parser));
    if (count == 0 || !going(parser))
        return false;

    const MqPoint *points = parser->outline.points.items + parser->outline.points.count - count;
    if (kind == MQ_RING_LINE ? count < 2
                             : count < 4 || !mq_point_equal(points[0], points[count - 1]))
        fail(parser, MQ_WKB_BAD_RING);
    add_ring(parser, count, kind);
    return true;
}

static void read_polygon(Parser *parser)
{
    uint32_t rings = read_count(parser);
    bool has_shell = rings > 0 && read_ring(parser, MQ_RING_SHELL);

    for (uint32_t i = 1; i < rings && going(parser); i++)
        if (read_ring(parser, MQ_RING_HOLE) && !has_shell)
            fail(parser, MQ_WKB_BAD_RING);
}

static uint32_t read_type(Parser *parser)
{
    uint8_t order = mq_get_u8(&parser->reader);

    parser->swap = order == 0;
    uint32_t word = read_count(parser);
    uint32_t type = word & ~(EWKB_Z | EWKB_M | MQ_EWKB_SRID);
    if (order > 1 || type >= 4000)
        fail(parser, MQ_WKB_MALFORMED);
    parser->extra_ordinates = (type / 1000 + 1) / 2 + !!(word & EWKB_Z) + !!(word & EWKB_M);
    if (word & MQ_EWKB_SRID)
        read_count(parser);
    return type % 1000;
}

static void read_geometry(Parser *parser, int depth)
{
    uint32_t type = read_type(parser);

    if (type == WKB_POINT) {
        read_lone_point(parser);
    } else if (type == WKB_LINE) {
        read_ring(parser, MQ_RING_LINE);
    } else if (type == WKB_POLYGON || type == WKB_TRIANGLE) {
        read_polygon(parser);
    } else if (type >= WKB_MULTIPOINT && type <= WKB_COLLECTION && depth < MAX_DEPTH) {
        parser->outline.collection |= type == WKB_COLLECTION;
        for (uint32_t parts = read_count(parser); parts > 0 && going(parser); parts--)
            read_geometry(parser, depth + 1);
    } else {
        fail(parser, MQ_WKB_UNSUPPORTED);
    }
}

MqWkbStatus mq_wkb_read(MqAccount *account, MqBytes wkb, MqGeom *geom)
{
    Parser parser = {.account = account, .reader = mq_reader(wkb)};
    const MqOutline *outline = &parser.outline;

    read_geometry(&parser, 0);
    if (parser.reader.broken || mq_reader_more(&parser.reader))
        fail(&parser, MQ_WKB_MALFORMED);
    if (outline->rings.count == 0)
        fail(&parser, MQ_WKB_EMPTY);
    else if (parser.status == MQ_WKB_OK)
        *geom = outline->rings.count == 1 && outline->rings.items[0].kind == MQ_RING_POINT
                    ? (MqGeom){outline->points.items[0], NULL}
                    : mq_geom_of(mq_shape_new(account, outline));
    mq_outline_free(&parser.outline);
    return parser.status;
}

const char *mq_wkb_problem(MqWkbStatus status)
{
    static const char *const problems[] = {
        [MQ_WKB_OK] = NULL,
        [MQ_WKB_EMPTY] = "the geometry is empty",
        [MQ_WKB_MALFORMED] = "the geometry is malformed",
        [MQ_WKB_UNSUPPORTED] = "curves and surfaces are not supported; apply ST_CurveToLine",
        [MQ_WKB_NOT_FINITE] = "a coordinate is NaN or infinite",
        [MQ_WKB_BAD_RING] = "a line or ring has too few points, or a ring is not closed",
        [MQ_WKB_TOO_LARGE] = "the geometry has more than 10000000 vertices",
    };
    return problems[status];
}

static void write_type(MqBuffer *out, uint32_t type, int srid)
{
    mq_put_u8(out, 1);
    mq_put_u32(out, srid ? type | MQ_EWKB_SRID : type);
    if (srid)
        mq_put_u32(out, (uint32_t)srid);
}

static uint32_t part_type(const MqRing *ring)
{
    return ring->kind == MQ_RING_POINT  ? WKB_POINT
           : ring->kind == MQ_RING_LINE ? WKB_LINE
                                        : WKB_POLYGON;
}

static void write_part(MqBuffer *out, const MqShape *shape, uint32_t first, int srid)
{
    const MqRing *rings = shape->rings + first;
    uint32_t count = mq_shape_part_size(shape, first);

    write_type(out, part_type(rings), srid);
    if (rings->kind == MQ_RING_POINT) {
        mq_put(out, shape->points + rings->first, sizeof(MqPoint));
        return;
    }
    if (rings->kind == MQ_RING_SHELL)
        mq_put_u32(out, count);
    for (uint32_t i = 0; i < count; i++) {
        mq_put_u32(out, rings[i].count);
        mq_put(out, shape->points + rings[i].first, rings[i].count * sizeof(MqPoint));
    }
}

void mq_wkb_write(MqBuffer *out, MqGeom geom, int srid)
{
    const MqShape *shape = geom.shape;
    uint32_t parts = 0;

    if (!shape) {
        write_type(out, WKB_POINT, srid);
        mq_put(out, &geom.at, sizeof geom.at);
        return;
    }
    for (uint32_t i = 0; i < shape->ring_count; i++)
        parts += shape->rings[i].kind != MQ_RING_HOLE;
    if (parts > 1) {
        write_type(out, shape->collection ? WKB_COLLECTION : part_type(shape->rings) + 3, srid);
        mq_put_u32(out, parts);
    }
    for (uint32_t i = 0; i < shape->ring_count; i += mq_shape_part_size(shape, i))
        write_part(out, shape, i, parts > 1 ? 0 : srid);
}

/* No WKB is as short as a point's two numbers, so the length tells the forms apart. */
void mq_put_geom(MqBuffer *out, MqGeom geom)
{
    if (!geom.shape) {
        mq_put_bytes(out, (MqBytes){(const char *)&geom.at, sizeof geom.at});
        return;
    }

    MqBuffer wkb = {.account = out->account};
    mq_wkb_write(&wkb, geom, 0);
    mq_put_bytes(out, mq_buffer_bytes(&wkb));
    mq_buffer_free(&wkb);
}

MqGeom mq_get_geom(MqAccount *account, MqReader *reader)
{
    MqBytes bytes = mq_get_bytes(reader);
    MqGeom geom = {{0, 0}, NULL};

    if (bytes.size == sizeof geom.at)
        memcpy(&geom.at, bytes.data, sizeof geom.at);
    else if (mq_wkb_read(account, bytes, &geom) != MQ_WKB_OK)
        reader->broken = true;
    return geom;
}
