/* Compresses a window of a grid. src/device/grid.c reads it back. */
#include "engine/guide/tiles.h"

#define MOST_CELLS (CMQ_GRID_MOST_SIDE * CMQ_GRID_MOST_SIDE)

typedef struct Message {
    uint8_t symbols[MOST_CELLS];
    unsigned count;
    uint32_t weights[CMQ_GRID_SYMBOLS];
    uint8_t lengths[CMQ_GRID_SYMBOLS];
} Message;

static void add_symbol(Message *message, int symbol)
{
    message->symbols[message->count++] = (uint8_t)symbol;
    message->weights[symbol]++;
}

/* In base two with the digits 1 and 2, lowest first, so that no count needs an end mark. */
static void add_run(Message *message, unsigned repeats)
{
    for (; repeats > 0; repeats = (repeats - 1) / 2)
        add_symbol(message, (int)(repeats - 1) % 2);
}

/* The cells in the curve's order. Nearly all windows have one size, so the last is kept. */
static const uint16_t *curve_for(unsigned side)
{
    static uint16_t cells[MOST_CELLS];
    static unsigned kept_side;
    unsigned count = 0;

    for (CmqCurve curve = {.side = side}; side != kept_side && cmq_curve_next(&curve);)
        cells[count++] = (uint16_t)(curve.row * side + curve.column);
    kept_side = side;
    return cells;
}

static void list_symbols(Message *message, const uint8_t *values, unsigned side)
{
    const uint16_t *cells = curve_for(side);
    unsigned repeats = 0;
    int last = 0;

    for (unsigned i = 0; i < side * side; i++) {
        int change = values[cells[i]] - last;
        last += change;
        if (change == 0) {
            repeats++;
            continue;
        }
        add_run(message, repeats);
        add_symbol(message, change > 0 ? 2 * change + 1 : -2 * change);
        repeats = 0;
    }
    add_run(message, repeats);
}

static int lightest(const uint32_t *weights, int except)
{
    int best = -1;

    for (int i = 0; i < CMQ_GRID_SYMBOLS; i++)
        if (weights[i] > 0 && i != except && (best < 0 || weights[i] < weights[best]))
            best = i;
    return best;
}

/* Huffman's merging, with each tree known by one of its symbols. Returns the longest code. */
static unsigned choose_lengths(Message *message)
{
    uint32_t weights[CMQ_GRID_SYMBOLS];
    int trees[CMQ_GRID_SYMBOLS], a, b;
    unsigned longest = 0;

    for (int i = 0; i < CMQ_GRID_SYMBOLS; i++) {
        weights[i] = message->weights[i];
        trees[i] = i;
        message->lengths[i] = 0;
    }
    while ((a = lightest(weights, -1)) >= 0 && (b = lightest(weights, a)) >= 0) {
        weights[a] += weights[b];
        weights[b] = 0;
        for (int i = 0; i < CMQ_GRID_SYMBOLS; i++) {
            if (trees[i] == a || trees[i] == b) {
                trees[i] = a;
                longest = ++message->lengths[i] > longest ? message->lengths[i] : longest;
            }
        }
    }
    if (longest == 0 && a >= 0)
        message->lengths[a] = 1;
    return longest;
}

typedef struct Bits {
    MqBuffer *out;
    uint32_t waiting;
    unsigned count;
} Bits;

static void put_bits(Bits *bits, unsigned value, unsigned count)
{
    bits->waiting = bits->waiting << count | value;
    for (bits->count += count; bits->count >= 8; bits->count -= 8)
        mq_put_u8(bits->out, (uint8_t)(bits->waiting >> (bits->count - 8)));
}

void mq_pack_cells(MqBuffer *out, const uint8_t *values, unsigned side)
{
    Message message = {0};
    Bits bits = {.out = out};
    unsigned codes[CMQ_GRID_SYMBOLS] = {0}, used = CMQ_GRID_SYMBOLS;

    list_symbols(&message, values, side);
    while (choose_lengths(&message) > CMQ_GRID_LONGEST_CODE)
        for (int i = 0; i < CMQ_GRID_SYMBOLS; i++)
            message.weights[i] = (message.weights[i] + 1) / 2;
    for (unsigned length = 1, code = 0; length <= CMQ_GRID_LONGEST_CODE; length++, code *= 2)
        for (int i = 0; i < CMQ_GRID_SYMBOLS; i++)
            if (message.lengths[i] == length)
                codes[i] = code++;
    while (used > 0 && message.lengths[used - 1] == 0)
        used--;
    put_bits(&bits, used, 8);
    for (unsigned i = 0; i < used; i++)
        put_bits(&bits, message.lengths[i], 4);
    for (unsigned i = 0; i < message.count; i++)
        put_bits(&bits, codes[message.symbols[i]], message.lengths[message.symbols[i]]);
    put_bits(&bits, 0, 7);
}
