/* The payload's format, as the library's own files and the server share it. */
#ifndef CMQ_WIRE_H
#define CMQ_WIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CMQ_WIRE_VERSION 1
#define CMQ_HEAD_SIZE 22
#define CMQ_FRAME_SIZE 24
#define CMQ_CHECK_SIZE 4

/* What a payload asks of a device. The numbers are sent. From CIRCLE on, it has a frame. */
typedef enum CmqForm {
    CMQ_FORM_PROBE,
    CMQ_FORM_MOVES, /* report every move */
    CMQ_FORM_INTERVAL,
    CMQ_FORM_CIRCLE,
    CMQ_FORM_RECTANGLE,
    CMQ_FORM_GRID,
    CMQ_FORM_FENCES,
    CMQ_FORM_ROAD,
    CMQ_FORM_CROSSINGS, /* fences that outlast a report */
    CMQ_FORM_COUNT
} CmqForm;

/* Reading past the end gives zeroes and sets `broken`, which makes the device report. */
typedef struct CmqReader {
    const uint8_t *at, *end;
    bool broken;
} CmqReader;

/* A position as a form sees it. */
typedef struct CmqPlace {
    double x, y;           /* distance units east and north of the frame's origin */
    double last_x, last_y; /* the same, of the last report */
    double elapsed;        /* seconds since the guidance was issued; negative for an earlier fix */
    bool moved;            /* since the last report */
} CmqPlace;

/* Reads a form's body, and says whether the device may stay silent there. */
typedef bool CmqAllows(CmqReader *body, const CmqPlace *place);

CmqAllows cmq_circle_allows, cmq_rectangle_allows, cmq_grid_allows;
CmqAllows cmq_road_allows;
CmqAllows cmq_fences_allow, cmq_crossings_allow;

/* Numbers are little-endian. A varint has seven bits a byte, low bits first. */
uint64_t cmq_read_uint(CmqReader *reader, int bytes);
double cmq_read_f32(CmqReader *reader);
double cmq_read_f64(CmqReader *reader);
uint64_t cmq_read_varint(CmqReader *reader);
int64_t cmq_read_signed(CmqReader *reader); /* a varint of 0, -1, 1, -2 ... */

uint32_t cmq_crc32(const uint8_t *bytes, size_t size);

/* A grid's symbols: two digits that count repeats, then the differences -1, 1, -2, 2 ... */
#define CMQ_GRID_MOST_SIDE 64
#define CMQ_GRID_MOST_VALUE 16
#define CMQ_GRID_RUN_DIGITS 2
#define CMQ_GRID_SYMBOLS (CMQ_GRID_RUN_DIGITS + 2 * CMQ_GRID_MOST_VALUE)
#define CMQ_GRID_LONGEST_CODE 15

/* Walks a square of cells along the Hilbert curve of the next power of two. Zero `step` first. */
typedef struct CmqCurve {
    unsigned side, step;
    unsigned column, row;
} CmqCurve;

bool cmq_curve_next(CmqCurve *curve);

/* The value of one cell of a packed table; 0 if the table is broken. */
unsigned cmq_grid_value(CmqReader *table, unsigned side, unsigned column, unsigned row);

/* A fence's flag. */
#define CMQ_FENCE_AREA_HOLDS_ORIGIN 1

/* The squared distance from (0 0) to a segment. */
double cmq_segment_gap_squared(double ax, double ay, double bx, double by);

#endif
