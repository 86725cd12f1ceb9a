#include "engine/surrounders/ray.h"

/* A number in twice the precision: a rounded value, and what the rounding lost. */
typedef struct Wide {
    double high, low;
} Wide;

static Wide exact_sum(double a, double b)
{
    double sum = a + b, part = sum - a;
    return (Wide){sum, (a - (sum - part)) + (b - part)};
}

/* Unlike one that a compiler fuses, an explicit fma() gives the same on every machine. */
static Wide exact_product(double a, double b)
{
    double product = a * b;
    return (Wide){product, fma(a, b, -product)};
}

static Wide wide_product(Wide a, Wide b)
{
    Wide product = exact_product(a.high, b.high);
    return (Wide){product.high, product.low + (a.high * b.low + a.low * b.high)};
}

static Wide wide_difference(Wide a, Wide b)
{
    Wide difference = exact_sum(a.high, -b.high);
    return exact_sum(difference.high, difference.low + (a.low - b.low));
}

static double wide_quotient(Wide a, Wide b)
{
    double first = a.high / b.high;
    return first + (fma(-first, b.high, a.high) + a.low - first * b.low) / b.high;
}

double mq_ray_azimuth(MqRay ray)
{
    MqRay offset = ray & (MQ_QUADRANT - 1);

    return (double)(ray >> MQ_QUADRANT_BITS) * M_PI_2 +
           atan2((double)offset, (double)(MQ_QUADRANT - offset));
}

MqLine mq_line_through(MqPoint center, MqPoint a, MqPoint b)
{
    Wide x = exact_sum(a.x, -center.x), y = exact_sum(a.y, -center.y);
    Wide along_x = exact_sum(b.x, -a.x), along_y = exact_sum(b.y, -a.y);
    Wide cross = wide_difference(wide_product(x, along_y), wide_product(y, along_x));

    return (MqLine){wide_quotient(along_y, cross), -wide_quotient(along_x, cross)};
}

/* Adds the terms up with no loss, into parts that do not overlap, so the largest gives the sign. */
static int sign_of_sum(double *terms, int count)
{
    for (int i = 1; i < count; i++) {
        for (int j = 0; j < i; j++) {
            Wide sum = exact_sum(terms[i], terms[j]);
            terms[i] = sum.high;
            terms[j] = sum.low;
        }
    }
    while (count > 1 && terms[count - 1] == 0)
        count--;
    return (terms[count - 1] > 0) - (terms[count - 1] < 0);
}

static int compare_exactly(MqLine a, MqLine b, MqPoint direction)
{
    Wide p = exact_product(b.x, direction.x), q = exact_product(b.y, direction.y);
    Wide r = exact_product(-a.x, direction.x), s = exact_product(-a.y, direction.y);

    return sign_of_sum((double[]){p.low, q.low, r.low, s.low, p.high, q.high, r.high, s.high}, 8);
}

int mq_lines_compare(MqLine a, MqLine b, MqRay ray)
{
    if (mq_lines_equal(a, b))
        return 0;
    if (a.x == INFINITY || b.x == INFINITY)
        return a.x == INFINITY ? -1 : 1;

    MqPoint direction = mq_ray_direction(ray);
    double x = (b.x - a.x) * direction.x, y = (b.y - a.y) * direction.y;
    if (fabs(x + y) > 4 * DBL_EPSILON * (fabs(x) + fabs(y)))
        return x + y > 0 ? 1 : -1;
    return compare_exactly(a, b, direction);
}
