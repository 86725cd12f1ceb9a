#include "engine/roads/match.h"

#include "engine/roads/line.h"
#include "engine/roads/route.h"

/* Costs, as minus the logarithm of a probability. */
#define TURN_COST 0.5
#define U_TURN_COST 6.0
#define ERRATIC_COST 5.0
#define JUMP_COST 14.0
#define UNTRACED_COST 9.0 /* a jump, where the way is too long to have been followed */
#define WRONG_WAY_COST 5.0
#define CLOSED_COST 1.0
#define OFF_ROUTE_COST 3.0
#define AT_END_COST 0.5
#define MOST_HEADING_COST 7.0
#define DROPPED_COST 12.0

/* A fix that fits the connected edges as well as this needs no search of the index. */
#define GOOD_FIT 3.0

/* Standard deviations in units of the noise, so that they suit any unit of distance. */
#define ACCELERATION 0.25
#define SPEED_NOISE 0.12
#define UNKNOWN_SPEED 3.0
#define HEADING_WEIGHT 10.0

/* Slower than this, in the same units, a heading means nothing. */
#define CRAWL 0.2

/* A fix as near as this to an edge was not measured but made, and no other edge is considered. */
#define ON_THE_LINE 1e-4

#define MOST_VISITS 48
#define MOST_CANDIDATES 24

typedef struct Candidate {
    MqGuess guess;
    double cost, offset, travelled;
    bool exact;
} Candidate;

typedef struct Matching {
    const MqMatcher *matcher;
    const MqNetwork *network;
    const MqClues *clues;
    MqVicinity view;
    MqPoint heading; /* a unit vector, or 0 */
    double variance;
    Candidate candidates[MOST_CANDIDATES]; /* in order */
    int count;
    bool cut_short; /* more links were within reach than were visited */
} Matching;

/* A link ahead of a guess. Its start is `base` from the start of the guess's link. */
typedef struct Visit {
    MqSlot link;
    double base, cost;
} Visit;

static double square(double value)
{
    return value * value;
}

static bool is_better(const Candidate *a, const Candidate *b)
{
    return a->exact != b->exact ? a->exact : a->cost < b->cost;
}

/* Keeps the best candidate for each link. */
static void offer(Matching *matching, Candidate candidate)
{
    Candidate *list = matching->candidates;
    int place = 0;

    while (place < matching->count && list[place].guess.link != candidate.guess.link)
        place++;
    if (place == MOST_CANDIDATES)
        place--;
    if (place < matching->count && !is_better(&candidate, &list[place]))
        return;
    matching->count += place == matching->count;
    for (; place > 0 && is_better(&candidate, &list[place - 1]); place--)
        list[place] = list[place - 1];
    list[place] = candidate;
}

static double heading_cost(const Matching *matching, MqSlot link, double at)
{
    if (matching->heading.x == 0 && matching->heading.y == 0)
        return 0;

    MqPoint along = mq_line_direction(&matching->view, mq_link_road(matching->network, link),
                                      mq_link_offset(matching->network, link, at));
    double cosine = along.x * matching->heading.x + along.y * matching->heading.y;
    return mq_min(MOST_HEADING_COST,
                  HEADING_WEIGHT * (1 - (mq_link_end(link) == MQ_SOURCE ? cosine : -cosine)));
}

/* What speaks against the link, wherever the object came from. */
static double link_cost(const Matching *matching, MqSlot link, MqFoot foot)
{
    const MqNetwork *network = matching->network;
    MqBytes route = matching->clues->route;
    double cost = (square(foot.gap) - square(foot.beyond)) / (2 * matching->variance);

    if (mq_link_cost(network, link) == INFINITY)
        cost +=
            mq_link_cost(network, mq_link_reverse(link)) == INFINITY ? CLOSED_COST : WRONG_WAY_COST;
    if (mq_link_offset(network, link, foot.offset) == mq_link_road(network, link)->length)
        cost += AT_END_COST;
    if (route.size > 0) {
        uint32_t after = mq_route_after(network, route, link, 0);
        cost += after == MQ_OFF_ROUTE ? OFF_ROUTE_COST : after == 0 ? OFF_ROUTE_COST / 2 : 0;
    }
    return cost;
}

/* The cost of the claim that the filtered position lies between the ends of the link. */
static double overhang_cost(const MqGuess *guess, double length)
{
    double spread = sqrt(2.0 * guess->at_variance);
    double share = (erfc(-(length - guess->at) / spread) - erfc(guess->at / spread)) / 2;

    return -log(mq_max(share, 1e-30));
}

static void complete(Matching *matching, Candidate candidate, MqFoot foot)
{
    MqGuess *guess = &candidate.guess;

    candidate.offset = foot.offset;
    candidate.exact = foot.gap <= ON_THE_LINE * matching->matcher->noise;
    guess->seen = (float)mq_link_offset(matching->network, guess->link, foot.offset);
    candidate.cost +=
        link_cost(matching, guess->link, foot) +
        heading_cost(matching, guess->link, candidate.exact ? guess->seen : guess->at);
    if (!candidate.exact)
        candidate.cost +=
            overhang_cost(guess, mq_link_road(matching->network, guess->link)->length);
    if (isfinite(candidate.cost) && isfinite(guess->at + guess->speed + guess->speed_variance))
        offer(matching, candidate);
}

/* A guess that knows no more than this fix. */
static MqGuess fresh_guess(const Matching *matching, MqSlot link, double at)
{
    bool has_speed = !isnan(matching->clues->speed);

    return (MqGuess){.link = link,
                     .at = (float)at,
                     .speed = has_speed ? (float)matching->clues->speed : 0,
                     .at_variance = (float)matching->variance,
                     .speed_variance = (float)(square(has_speed ? SPEED_NOISE : UNKNOWN_SPEED) *
                                               matching->variance)};
}

/* Where the guess would be now. A reported speed corrects it. */
static MqGuess advance(const Matching *matching, MqGuess guess)
{
    double t = matching->clues->seconds, q = square(ACCELERATION) * matching->variance;
    double at = guess.at + guess.speed * t, speed = guess.speed;
    double aa = guess.at_variance + t * (2 * guess.covariance + t * guess.speed_variance) +
                q * t * t * t / 3;
    double as = guess.covariance + t * guess.speed_variance + q * t * t / 2;
    double ss = guess.speed_variance + q * t;

    if (!isnan(matching->clues->speed)) {
        double total = ss + square(SPEED_NOISE) * matching->variance;
        double surprise = matching->clues->speed - speed;
        at += as / total * surprise;
        speed += ss / total * surprise;
        aa -= as * as / total;
        as *= 1 - ss / total;
        ss *= 1 - ss / total;
    }
    return (MqGuess){guess.link,   guess.cost, guess.seen, (float)at,
                     (float)speed, (float)aa,  (float)as,  (float)ss};
}

/* The cost of being `miss` away from where one was expected. */
static double miss_cost(const Matching *matching, double miss, double variance)
{
    return (square(miss) / variance + log(variance / matching->variance)) / 2;
}

/* Corrects the advanced guess by a fix that lies `measured` along the visited link. */
static double correct(const Matching *matching, MqGuess *guess, const Visit *visit, double measured)
{
    double total = guess->at_variance + matching->variance;
    double miss = visit->base + measured - guess->at;
    double gain = guess->at_variance / total, speed_gain = guess->covariance / total;

    guess->link = visit->link;
    guess->at = (float)(guess->at + gain * miss - visit->base);
    guess->speed = (float)mq_max(0, guess->speed + speed_gain * miss);
    guess->speed_variance =
        (float)mq_max(0, guess->speed_variance - speed_gain * guess->covariance);
    guess->covariance *= (float)(1 - gain);
    guess->at_variance *= (float)(1 - gain);
    return miss_cost(matching, miss, total);
}

static double measured_along(const Matching *matching, MqSlot link, MqFoot foot)
{
    return mq_link_offset(matching->network, link, foot.offset + foot.beyond);
}

/* The object kept its pace, or else it went about as far by road as in a straight line. */
static void consider(Matching *matching, const MqGuess *advanced, const Visit *visit, MqFoot foot)
{
    double measured = measured_along(matching, visit->link, foot), moved = matching->clues->moved;
    Candidate candidate = {.guess = *advanced,
                           .travelled =
                               visit->base - advanced->seen +
                               mq_link_offset(matching->network, visit->link, foot.offset)};
    double steady = correct(matching, &candidate.guess, visit, measured);
    double erratic = ERRATIC_COST + miss_cost(matching, candidate.travelled - moved,
                                              2 * matching->variance + square(moved / 4));

    if (!(steady <= erratic))
        candidate.guess = fresh_guess(matching, visit->link, measured);
    candidate.cost = advanced->cost + visit->cost + (steady <= erratic ? steady : erratic);
    complete(matching, candidate, foot);
}

static bool is_listed(const Visit *visits, int count, MqSlot link)
{
    for (int i = 1; i < count; i++)
        if (visits[i].link == link)
            return true;
    return false;
}

/* Whether a path that ends with this link can be extended to the fix within `reach`. */
static bool leads_on(const Matching *matching, const Visit *visit, double reach)
{
    const MqRoad *road = mq_link_road(matching->network, visit->link);
    uint32_t last = mq_link_end(visit->link) == MQ_SOURCE ? mq_line_size(road) - 1 : 0;
    MqPoint node = mq_vicinity_local(&matching->view, mq_line_vertex(road, last).at);

    return visit->base + road->length + sqrt(square(node.x) + square(node.y)) <= reach;
}

/* Returns whether the links after this one are worth a visit. */
static bool pay_visit(Matching *matching, const MqGuess *advanced, const Visit *visit, double reach)
{
    MqFoot foot = mq_line_foot(&matching->view, mq_link_road(matching->network, visit->link));

    if (foot.gap <= matching->matcher->limit)
        consider(matching, advanced, visit, foot);
    return leads_on(matching, visit, reach);
}

/* The route is tried however long the way, and its turns cost nothing. */
static void follow_route(Matching *matching, const MqGuess *advanced, double reach)
{
    const MqNetwork *network = matching->network;
    MqBytes route = matching->clues->route;
    Visit visit = {advanced->link, 0, 0};

    for (uint32_t next = mq_route_after(network, route, visit.link, 0); next != MQ_OFF_ROUTE;
         next++) {
        visit.base += mq_link_road(network, visit.link)->length;
        visit.link = mq_route_link(network, route, next, visit.link);
        if (!visit.link || !pay_visit(matching, advanced, &visit, reach))
            return;
    }
}

/* Tries the guess's own link, and then those that the connectivity table leads to. */
static void follow(Matching *matching, MqGuess guess)
{
    const MqNetwork *network = matching->network;
    MqGuess advanced = advance(matching, guess);
    double reach = mq_max(advanced.at, guess.at) + matching->clues->moved / 2;
    Visit visits[MOST_VISITS] = {{guess.link, 0, 0}};
    int count = 1;

    reach = mq_max(reach, guess.seen + 2 * matching->clues->moved) + 5 * matching->matcher->noise;
    for (const Visit *visit = visits; visit < visits + count; visit++) {
        const MqRoad *road = mq_link_road(network, visit->link);
        if (!pay_visit(matching, &advanced, visit, reach))
            continue;
        for (MqSlot link = mq_link_onward(network, visit->link); link && count < MOST_VISITS;
             link = mq_link_next(network, link))
            if (link != mq_link_reverse(visit->link) && !is_listed(visits, count, link))
                visits[count++] =
                    (Visit){link, visit->base + road->length, visit->cost + TURN_COST};
    }
    matching->cut_short |= count == MOST_VISITS;
    follow_route(matching, &advanced, reach);
}

static MqGuess turned_round(const Matching *matching, MqGuess guess)
{
    float length = (float)mq_link_road(matching->network, guess.link)->length;
    MqGuess turned = fresh_guess(matching, mq_link_reverse(guess.link), length - guess.at);

    turned.seen = length - guess.seen;
    turned.cost = guess.cost + (float)U_TURN_COST;
    return turned;
}

/* Slots differ after a restart, so edges that may tie are taken in order of id. */
static void sort_by_id(const MqNetwork *network, MqSlots *edges)
{
    for (uint32_t i = 1; i < edges->count; i++) {
        MqSlot edge = edges->items[i], *place = &edges->items[i];
        for (; place > edges->items &&
               mq_bytes_compare(mq_road_id(network, edge), mq_road_id(network, place[-1])) < 0;
             place--)
            *place = place[-1];
        *place = edge;
    }
}

static void search_index(Matching *matching, double distance, double cost)
{
    MqNetwork *network = matching->matcher->network;

    mq_network_search(network, matching->clues->at, distance);
    sort_by_id(network, &network->found);
    mq_vec_each (edge, &network->found) {
        MqFoot foot = mq_line_foot(&matching->view, mq_road(network, *edge));
        for (int end = MQ_SOURCE; end <= MQ_TARGET && foot.gap <= distance; end++) {
            MqSlot link = mq_link(*edge, end);
            MqGuess guess = fresh_guess(matching, link, measured_along(matching, link, foot));
            complete(matching,
                     (Candidate){.guess = guess, .cost = cost, .travelled = matching->clues->moved},
                     foot);
        }
    }
}

/* Edges that are much further away than the nearest have no chance. */
static void search_around(Matching *matching, double cost)
{
    const MqMatcher *matcher = matching->matcher;
    MqPlace nearest = mq_network_snap(matcher->network, matching->clues->at, matcher->limit);

    if (nearest.edge) {
        double gap = mq_line_foot(&matching->view, mq_road(matcher->network, nearest.edge)).gap;
        search_index(matching, mq_min(matcher->limit, gap + 5 * matcher->noise), cost);
    }
}

static void keep_best(const Matching *matching, MqAccount *account, MqGuesses *guesses)
{
    const Candidate *best = matching->candidates;

    guesses->count = 0;
    for (int i = 0; i < matching->count && i < MQ_GUESSES; i++) {
        MqGuess guess = best[i].guess;
        guess.cost = (float)(best[i].cost - best->cost);
        if (best[i].exact == best->exact && guess.cost < DROPPED_COST)
            *mq_vec_push(account, guesses) = guess;
    }
}

MqMatch mq_match(const MqMatcher *matcher, const MqClues *clues, MqAccount *account,
                 MqGuesses *guesses)
{
    Matching matching = {.matcher = matcher,
                         .network = matcher->network,
                         .clues = clues,
                         .view = mq_vicinity(&matcher->network->table->space, clues->at),
                         .variance = square(matcher->noise)};
    const Candidate *best = matching.candidates;

    if (!isnan(clues->heading) && !(clues->speed < CRAWL * matcher->noise && guesses->count > 0))
        matching.heading = (MqPoint){sin(clues->heading), cos(clues->heading)};
    for (uint32_t i = 0; i < guesses->count; i++)
        follow(&matching, guesses->items[i]);
    if (guesses->count > 0 && (matching.count == 0 || best->cost > U_TURN_COST / 2))
        follow(&matching, turned_round(&matching, guesses->items[0]));
    if (matching.count == 0 || best->cost > GOOD_FIT)
        search_around(&matching, matching.cut_short ? UNTRACED_COST : JUMP_COST);
    else if (!best->exact)
        search_index(&matching, ON_THE_LINE * matcher->noise, JUMP_COST);
    keep_best(&matching, account, guesses);
    return matching.count > 0 ? (MqMatch){best->guess.link, best->offset, best->travelled}
                              : (MqMatch){0, 0, clues->moved};
}
