/* A table of distances that ages. It is read where it lies, so it needs no memory of its own. */
#include "wire.h"

static void place_on_curve(CmqCurve *curve, unsigned order)
{
    unsigned x = 0, y = 0, rest = curve->step;

    for (unsigned size = 1; size < order; size *= 2, rest /= 4) {
        unsigned right = (rest >> 1) & 1, up = (rest ^ right) & 1;
        if (!up) {
            unsigned turned = right ? size - 1 - y : y;
            y = right ? size - 1 - x : x;
            x = turned;
        }
        x += size * right;
        y += size * up;
    }
    curve->column = x;
    curve->row = y;
}

static unsigned order_for(unsigned side)
{
    unsigned order = 1;

    while (order < side)
        order *= 2;
    return order;
}

bool cmq_curve_next(CmqCurve *curve)
{
    unsigned order = order_for(curve->side);

    while (curve->step < order * order) {
        place_on_curve(curve, order);
        curve->step++;
        if (curve->column < curve->side && curve->row < curve->side)
            return true;
    }
    return false;
}

/* A canonical Huffman code, given by the length of each symbol's code. */
typedef struct Decoder {
    CmqReader *reader;
    uint8_t lengths[CMQ_GRID_SYMBOLS];
    unsigned symbols, byte, bits;
} Decoder;

static unsigned read_bits(Decoder *decoder, unsigned count)
{
    unsigned value = 0;

    while (count-- > 0) {
        if (decoder->bits == 0) {
            decoder->byte = (unsigned)cmq_read_uint(decoder->reader, 1);
            decoder->bits = 8;
        }
        value = value * 2 + ((decoder->byte >> --decoder->bits) & 1);
    }
    return value;
}

static unsigned read_symbol(Decoder *decoder)
{
    unsigned rank = 0; /* among the codes that are at least this long */

    for (unsigned length = 1; length <= CMQ_GRID_LONGEST_CODE; length++) {
        rank = rank * 2 + read_bits(decoder, 1);
        for (unsigned symbol = 0; symbol < decoder->symbols; symbol++)
            if (decoder->lengths[symbol] == length && rank-- == 0)
                return symbol;
    }
    decoder->reader->broken = true;
    return 0;
}

/* How much of a span of cells lies within the side. */
static uint32_t clipped(unsigned first, unsigned size, unsigned side)
{
    return first >= side ? 0 : side - first < size ? side - first : size;
}

/* The curve finishes each aligned square before it leaves it, so whole squares can be counted. */
static uint32_t cells_before(unsigned side, unsigned column, unsigned row)
{
    CmqCurve curve = {side, 0, 0, 0};
    unsigned order = order_for(side);
    uint32_t count = 0;

    for (unsigned size = order / 2; size > 0;) {
        place_on_curve(&curve, order);
        if (curve.column / size == column / size && curve.row / size == row / size) {
            size /= 2;
            continue;
        }
        count += clipped(curve.column / size * size, size, side) *
                 clipped(curve.row / size * size, size, side);
        curve.step += size * size;
    }
    return count;
}

unsigned cmq_grid_value(CmqReader *table, unsigned side, unsigned column, unsigned row)
{
    Decoder decoder;
    uint32_t wanted = cells_before(side, column, row), cells = 0, weight = 1;
    int32_t value = 0;

    decoder.reader = table;
    decoder.byte = decoder.bits = 0;
    decoder.symbols = read_bits(&decoder, 8);
    if (decoder.symbols > CMQ_GRID_SYMBOLS)
        return 0;
    for (unsigned symbol = 0; symbol < decoder.symbols; symbol++)
        decoder.lengths[symbol] = (uint8_t)read_bits(&decoder, 4);
    while (cells <= wanted && !table->broken) {
        int32_t symbol = (int32_t)read_symbol(&decoder);
        if (symbol < CMQ_GRID_RUN_DIGITS) {
            cells += weight << symbol;
            weight *= 2;
        } else {
            value += symbol % 2 ? symbol / 2 : -(symbol / 2);
            cells++;
            weight = 1;
        }
    }
    return table->broken || value < 0 || value > CMQ_GRID_MOST_VALUE ? 0 : (unsigned)value;
}

bool cmq_grid_allows(CmqReader *body, const CmqPlace *place)
{
    double drift = cmq_read_f32(body);
    double aged = place->elapsed > 0 ? drift * place->elapsed : 0;
    double core = cmq_read_f32(body) - aged;
    double unit = cmq_read_f32(body);
    double column = place->x - cmq_read_f32(body);
    double row = place->y - cmq_read_f32(body);

    column /= cmq_read_f32(body);
    row /= cmq_read_f32(body);

    unsigned side = (unsigned)cmq_read_uint(body, 1);
    if (!place->moved || (core > 0 && place->x * place->x + place->y * place->y < core * core))
        return true;
    if (side > CMQ_GRID_MOST_SIDE || !(column >= 0 && column < side && row >= 0 && row < side))
        return false;

    unsigned value = cmq_grid_value(body, side, (unsigned)column, (unsigned)row);
    return value > 0 && (value - 1) * unit >= aged;
}
