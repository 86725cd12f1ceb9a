#include "engine/roads/fit.h"

#include "engine/roads/route.h"

/* Costs, as minus the logarithm of a probability. */
#define WRONG_WAY_COST 5.0
#define CLOSED_COST 1.0
#define OFF_ROUTE_COST 3.0
#define AT_END_COST 0.5
#define HEADING_WEIGHT 20.0
#define MOST_HEADING_COST 7.0

/* Speeds and standard deviations in units of the noise, so that they suit any unit of distance. */
#define KEEPING_ACCELERATION 0.02
#define CHANGING_ACCELERATION 0.3
#define SPEED_NOISE 0.12
#define USUAL_SPEED 1.0
#define UNKNOWN_SPEED 2.0
#define CRAWL 0.2       /* slower than this, a heading means nothing */
#define CHORD_RANGE 3.0 /* of those that count, beside the distance of the nearest */

static double square(double value)
{
    return value * value;
}

void mq_fit_start(MqFit *fit, const MqMatcher *matcher, const MqClues *clues, bool tracked)
{
    bool heads = !isnan(clues->heading) && !(tracked && clues->speed < CRAWL * matcher->noise);

    fit->network = matcher->network;
    fit->clues = clues;
    fit->view = mq_vicinity(&matcher->network->table->space, clues->at);
    fit->noise = matcher->noise;
    fit->heading = heads ? (MqPoint){sin(clues->heading), cos(clues->heading)} : (MqPoint){0, 0};
    fit->sighted = 0;
}

static MqSighting *sight(MqFit *fit, MqSlot edge)
{
    for (uint32_t i = 0; i < fit->sighted && i < MQ_SIGHTINGS; i++)
        if (fit->edges[i] == edge)
            return &fit->sightings[i];

    uint32_t place = fit->sighted++ % MQ_SIGHTINGS;
    fit->edges[place] = edge;
    fit->sightings[place].foot = mq_line_foot(&fit->view, mq_road(fit->network, edge));
    fit->sightings[place].chord_count = 0;
    return &fit->sightings[place];
}

MqFoot mq_fit_foot(MqFit *fit, MqSlot edge)
{
    return sight(fit, edge)->foot;
}

/* A line that winds too much to be cut up is taken as its tangent at the foot. */
static const MqSighting *sight_chords(MqFit *fit, MqSlot edge)
{
    MqSighting *seen = sight(fit, edge);
    const MqRoad *road = mq_road(fit->network, edge);

    if (seen->chord_count == 0)
        seen->chord_count =
            mq_line_chords(&fit->view, road, fit->noise,
                           sqrt(square(seen->foot.gap) + square(CHORD_RANGE * fit->noise)),
                           seen->chords, MQ_CHORDS);
    if (seen->chord_count == 0)
        seen->chords[seen->chord_count++] =
            (MqChord){0, road->length, seen->foot.offset, seen->foot.gap,
                      mq_line_direction(&fit->view, road, seen->foot.offset)};
    return seen;
}

static bool has_heading(const MqFit *fit)
{
    return fit->heading.x != 0 || fit->heading.y != 0;
}

/* `direction` is the edge's, from its source. */
static double heading_cost(const MqFit *fit, MqSlot link, MqPoint direction)
{
    double cosine = direction.x * fit->heading.x + direction.y * fit->heading.y;

    return mq_min(MOST_HEADING_COST,
                  HEADING_WEIGHT * (1 - (mq_link_end(link) == MQ_SOURCE ? cosine : -cosine)));
}

static double link_cost(const MqFit *fit, MqSlot link)
{
    const MqNetwork *network = fit->network;
    double cost = 0;

    if (mq_link_cost(network, link) == INFINITY)
        cost =
            mq_link_cost(network, mq_link_reverse(link)) == INFINITY ? CLOSED_COST : WRONG_WAY_COST;
    if (fit->clues->route.size > 0) {
        uint32_t after = mq_route_after(network, fit->clues->route, link, 0);
        cost += after == MQ_OFF_ROUTE ? OFF_ROUTE_COST : after == 0 ? OFF_ROUTE_COST / 2 : 0;
    }
    return cost;
}

double mq_fit_exactly(MqFit *fit, MqSlot link)
{
    const MqRoad *road = mq_link_road(fit->network, link);
    double offset = mq_fit_foot(fit, mq_link_edge(link)).offset, cost = link_cost(fit, link);

    if (mq_link_offset(fit->network, link, offset) == road->length)
        cost += AT_END_COST;
    if (has_heading(fit))
        cost += heading_cost(fit, link, mq_line_direction(&fit->view, road, offset));
    return cost;
}

/* On each chord the filter is linear, so the link's pace is the sum of theirs. */
static MqPace fit_chords(MqFit *fit, MqSlot link, MqPace pace, bool afresh, double most)
{
    double variance = square(fit->noise);
    MqPace sum = {.cost = INFINITY};

    /* Half of what the gap alone would cost, since part of it may lie along the line. */
    if (!(pace.cost + square(mq_fit_foot(fit, mq_link_edge(link)).gap) / (4 * variance) < most))
        return sum;

    const MqSighting *seen = sight_chords(fit, mq_link_edge(link));
    pace.cost += link_cost(fit, link);
    for (const MqChord *chord = seen->chords; chord < seen->chords + seen->chord_count; chord++) {
        double abreast = mq_link_offset(fit->network, link, chord->abreast);
        double from = mq_link_offset(fit->network, link, chord->from);
        double to = mq_link_offset(fit->network, link, chord->to);
        MqPace part = pace;
        part.cost += square(chord->aside) / (2 * variance) +
                     (has_heading(fit) ? heading_cost(fit, link, chord->direction) : 0);
        if (afresh)
            part.at = abreast;
        else if (part.cost < most)
            part = mq_pace_measure_at(part, abreast, variance);
        if (part.cost < most)
            sum = mq_pace_blend(sum, mq_pace_confine(part, mq_min(from, to), mq_max(from, to)));
    }
    sum.speed = mq_max(0, sum.speed);
    return sum;
}

MqPace mq_fit_pace(MqFit *fit, MqSlot link, MqPace pace, double most)
{
    return fit_chords(fit, link, pace, false, most);
}

MqPace mq_fit_afresh(MqFit *fit, MqSlot link, double cost, double most)
{
    return fit_chords(fit, link, mq_fit_fresh_pace(fit, cost, 0), true, most);
}

MqPace mq_fit_fresh_pace(const MqFit *fit, double cost, double at)
{
    bool has_speed = !isnan(fit->clues->speed);

    return (MqPace){.cost = cost,
                    .at = at,
                    .speed = has_speed ? fit->clues->speed : USUAL_SPEED * fit->noise,
                    .at_variance = square(fit->noise),
                    .speed_variance =
                        square((has_speed ? SPEED_NOISE : UNKNOWN_SPEED) * fit->noise)};
}

MqPace mq_fit_advance(const MqFit *fit, MqPace pace, int manner)
{
    double acceleration = manner == MQ_KEEPING ? KEEPING_ACCELERATION : CHANGING_ACCELERATION;

    pace = mq_pace_advance(pace, fit->clues->seconds, square(acceleration * fit->noise));
    if (isnan(fit->clues->speed))
        return pace;
    return mq_pace_measure_speed(pace, fit->clues->speed, square(SPEED_NOISE * fit->noise));
}
