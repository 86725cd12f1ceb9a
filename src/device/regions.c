/* Circles and rectangles. Each test is false for NaN. */
#include "wire.h"

bool cmq_circle_allows(CmqReader *body, const CmqPlace *place)
{
    double radius = cmq_read_f32(body);
    return !place->moved || place->x * place->x + place->y * place->y < radius * radius;
}

bool cmq_rectangle_allows(CmqReader *body, const CmqPlace *place)
{
    double west = cmq_read_f32(body);
    double south = cmq_read_f32(body);
    double east = cmq_read_f32(body);
    double north = cmq_read_f32(body);

    return place->x > west && place->x < east && place->y > south && place->y < north;
}
