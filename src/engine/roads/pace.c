#include "engine/roads/pace.h"

#include "engine/base/box.h"

/* A weight that costs this much more than another adds nothing to it. */
#define NEGLIGIBLE_COST 12.0

/* A wild speed must not outweigh the position. */
#define MOST_SPEED_COST 8.0

/* In standard deviations: a bound further off than this cuts off nothing, or everything. */
#define FAR 4.0
#define FAR_SHARE 3e-5

/* Confining leaves at least this share of the variance. */
#define LEAST_SHRINK 0.01

MqPackedPace mq_pace_pack(MqPace pace)
{
    return (MqPackedPace){(float)pace.cost,       (float)pace.at,
                          (float)pace.speed,      (float)pace.at_variance,
                          (float)pace.covariance, (float)pace.speed_variance};
}

MqPace mq_pace_unpack(MqPackedPace pace)
{
    return (MqPace){pace.cost,        pace.at,         pace.speed,
                    pace.at_variance, pace.covariance, pace.speed_variance};
}

MqPace mq_pace_blend(MqPace one, MqPace other)
{
    MqPace a = other.cost < one.cost ? other : one, b = other.cost < one.cost ? one : other;

    if (!(b.cost - a.cost < NEGLIGIBLE_COST))
        return a;

    double odds = exp(a.cost - b.cost), share = odds / (1 + odds), rest = 1 - share;
    double ahead = b.at - a.at, faster = b.speed - a.speed;
    return (MqPace){a.cost + log(rest),
                    a.at + share * ahead,
                    a.speed + share * faster,
                    rest * a.at_variance + share * (b.at_variance + rest * ahead * ahead),
                    rest * a.covariance + share * (b.covariance + rest * ahead * faster),
                    rest * a.speed_variance + share * (b.speed_variance + rest * faster * faster)};
}

MqPace mq_pace_advance(MqPace pace, double seconds, double unrest)
{
    double gained = unrest * seconds;

    pace.at += pace.speed * seconds;
    pace.at_variance +=
        seconds * (2 * pace.covariance + seconds * (pace.speed_variance + gained / 3));
    pace.covariance += seconds * (pace.speed_variance + gained / 2);
    pace.speed_variance += gained;
    return pace;
}

double mq_miss_cost(double miss, double total, double variance)
{
    return (miss * miss / total + log(total / variance)) / 2;
}

MqPace mq_pace_measure_at(MqPace pace, double at, double variance)
{
    double total = pace.at_variance + variance, miss = at - pace.at;

    pace.cost += mq_miss_cost(miss, total, variance);
    pace.at += pace.at_variance / total * miss;
    pace.speed += pace.covariance / total * miss;
    pace.speed_variance =
        mq_max(0, pace.speed_variance - pace.covariance * pace.covariance / total);
    pace.covariance *= variance / total;
    pace.at_variance *= variance / total;
    return pace;
}

MqPace mq_pace_measure_speed(MqPace pace, double speed, double variance)
{
    double total = pace.speed_variance + variance, miss = speed - pace.speed;

    pace.cost += mq_min(MOST_SPEED_COST, mq_miss_cost(miss, total, variance));
    pace.at += pace.covariance / total * miss;
    pace.speed += pace.speed_variance / total * miss;
    pace.at_variance = mq_max(pace.at_variance * LEAST_SHRINK,
                              pace.at_variance - pace.covariance * pace.covariance / total);
    pace.covariance *= variance / total;
    pace.speed_variance *= variance / total;
    return pace;
}

/* Of the standard normal distribution: its density, and its share below a bound. */
static double density(double bound)
{
    return fabs(bound) > 2 * FAR ? 0 : exp(-bound * bound / 2) / sqrt(2 * M_PI);
}

static double share_below(double bound)
{
    return fabs(bound) > 2 * FAR ? bound > 0 : erfc(-bound / M_SQRT2) / 2;
}

/* The speed follows the distance, as far as the two are correlated. */
static MqPace narrowed(MqPace pace, double cost, double shift, double shrink)
{
    double slope = pace.covariance / pace.at_variance;

    shrink = mq_min(1, mq_max(LEAST_SHRINK, shrink));
    return (MqPace){pace.cost + cost,
                    pace.at + shift,
                    pace.speed + slope * shift,
                    pace.at_variance * shrink,
                    pace.covariance * shrink,
                    mq_max(0, pace.speed_variance - slope * pace.covariance * (1 - shrink))};
}

MqPace mq_pace_confine(MqPace pace, double from, double to)
{
    double spread = sqrt(pace.at_variance);
    double low = (from - pace.at) / spread, high = (to - pace.at) / spread;

    if (low < -FAR && high > FAR)
        return pace;

    double share = low > FAR || high < -FAR ? 0 : share_below(high) - share_below(low);
    if (share < FAR_SHARE) {
        double off = mq_min(high, mq_max(low, 0));
        return narrowed(pace, mq_max(0, off * off - FAR * FAR) / 2 - log(FAR_SHARE), off * spread,
                        0);
    }

    double at_low = density(low) / share, at_high = density(high) / share;
    double mean = at_low - at_high;
    return narrowed(pace, -log(share), mean * spread,
                    1 + low * at_low - high * at_high - mean * mean);
}
