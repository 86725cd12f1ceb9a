#include "engine/roads/match.h"

#include "engine/roads/fit.h"
#include "engine/roads/route.h"

/* Costs, as minus the logarithm of a probability. */
#define EXACT_TURN_COST 0.5
#define EXACT_BACKWARD_COST 2.0 /* not more, as a fix that was snapped still has noise */
#define U_TURN_COST 7.0
#define ERRATIC_COST 6.0
#define JUMP_COST 14.0
#define UNTRACED_COST 11.0 /* a jump, where the way is too long to have been followed */
#define DROPPED_COST 12.0

/* A fix that fits the connected edges as well as this needs no search of the index. */
#define GOOD_FIT 3.0

/* The odds of a way out of a junction, against one that leads straight on and everywhere. */
#define CLOSED_ODDS 0.01
#define BACK_ODDS 0.03
#define NOWHERE_ODDS 0.07
#define BEND_WEIGHT 0.3 /* the cost of a right angle */
#define ROUTE_ODDS 20.0

/* For how many seconds a driver keeps a speed, and takes to change it. */
#define KEEPING_SECONDS 40.0
#define CHANGING_SECONDS 3.0

/* In units of the noise. A fix as near as the first to an edge was not measured but made. */
#define ON_THE_LINE 1e-4
#define MOST_ERROR 5.0

#define MOST_VISITS 48
#define MOST_CANDIDATES 24

typedef struct Candidate {
    MqSlot link;
    double cost, offset, travelled;
    MqPace paces[MQ_MANNERS];
} Candidate;

typedef struct Matching {
    MqNetwork *network;
    const MqClues *clues;
    bool exact;   /* the fix lies on an edge, and no other is considered */
    double limit; /* on the distance of an edge */
    double switches[MQ_MANNERS][MQ_MANNERS]; /* costs, by manner at the previous fix and since */
    bool cut_short;                          /* more links were within reach than were visited */
    int count;
    Candidate candidates[MOST_CANDIDATES]; /* in order */
    MqFit fit;
} Matching;

/* A guess at the time of the fix, before the fix's position is taken in. */
typedef struct Lead {
    MqSlot link;
    double cost, seen;
    double reach; /* how far from the start of the link it can have got */
    MqPace paces[MQ_MANNERS];
} Lead;

/* A link ahead of a lead. Its start is `base` from the start of the lead's link. */
typedef struct Visit {
    MqSlot link;
    double base, cost;
} Visit;

typedef struct Visits {
    int count;
    Visit items[MOST_VISITS];
} Visits;

static double most_cost(const Matching *matching)
{
    return matching->count > 0 ? matching->candidates->cost + DROPPED_COST : INFINITY;
}

static double total_cost(const MqPace paces[MQ_MANNERS])
{
    double a = paces[MQ_KEEPING].cost, b = paces[MQ_CHANGING].cost;

    return mq_min(a, b) - (fabs(a - b) < DROPPED_COST ? log(1 + exp(-fabs(a - b))) : 0);
}

/* The ways that lead to one link add up. The likeliest says how far the object travelled. */
static Candidate joined(const Matching *matching, const Candidate *a, const Candidate *b)
{
    Candidate sum = b->cost < a->cost ? *b : *a;

    if (matching->exact)
        return sum;
    for (int manner = 0; manner < MQ_MANNERS; manner++)
        sum.paces[manner] = mq_pace_blend(a->paces[manner], b->paces[manner]);
    sum.cost = total_cost(sum.paces);
    return sum;
}

static void offer(Matching *matching, Candidate candidate)
{
    Candidate *list = matching->candidates;
    int place = 0;

    if (!(candidate.cost < most_cost(matching)))
        return;
    while (place < matching->count && list[place].link != candidate.link)
        place++;
    if (place < matching->count)
        candidate = joined(matching, &list[place], &candidate);
    else if (place < MOST_CANDIDATES)
        matching->count++;
    else if (list[--place].cost <= candidate.cost)
        return;
    for (; place > 0 && candidate.cost < list[place - 1].cost; place--)
        list[place] = list[place - 1];
    list[place] = candidate;
}

/* The cost of the claim that the object went about as far by road as in a straight line. */
static double detour_cost(const Matching *matching, double travelled)
{
    double moved = matching->clues->moved, variance = matching->fit.noise * matching->fit.noise;

    return mq_miss_cost(travelled - moved, 2 * variance + moved * moved / 16, variance);
}

/* For an exact fix. A reported speed can account for a long way round. */
static double way_cost(const Matching *matching, const Lead *lead, double travelled)
{
    const MqPace *pace = &lead->paces[MQ_CHANGING];
    double variance = matching->fit.noise * matching->fit.noise;
    double cost = detour_cost(matching, travelled);

    if (travelled < 0)
        return cost + EXACT_BACKWARD_COST;
    if (isnan(matching->clues->speed))
        return cost;
    return mq_min(cost,
                  mq_miss_cost(lead->seen + travelled - pace->at, pace->at_variance, variance));
}

/* The object kept to its pace, or else its times mean nothing. */
static void weigh_paces(Matching *matching, const Lead *lead, const Visit *visit,
                        Candidate *candidate)
{
    double most = most_cost(matching);
    double erratic = lead->cost + visit->cost + ERRATIC_COST;

    for (int manner = 0; manner < MQ_MANNERS; manner++) {
        MqPace pace = lead->paces[manner];
        pace.at -= visit->base;
        pace.cost += visit->cost;
        candidate->paces[manner] = mq_fit_pace(&matching->fit, visit->link, pace, most);
    }
    candidate->cost = total_cost(candidate->paces);
    if (erratic >= mq_min(most, candidate->cost))
        return;
    erratic += detour_cost(matching, candidate->travelled);
    candidate->paces[MQ_CHANGING] = mq_pace_blend(
        candidate->paces[MQ_CHANGING], mq_fit_afresh(&matching->fit, visit->link, erratic, most));
    candidate->cost = total_cost(candidate->paces);
}

static void consider(Matching *matching, const Lead *lead, const Visit *visit)
{
    MqFoot foot = mq_fit_foot(&matching->fit, mq_link_edge(visit->link));

    if (foot.gap > matching->limit)
        return;

    double along = visit->base + mq_link_offset(matching->network, visit->link, foot.offset);
    Candidate candidate = {
        .link = visit->link, .offset = foot.offset, .travelled = along - lead->seen};
    if (matching->exact)
        candidate.cost = lead->cost + visit->cost + way_cost(matching, lead, candidate.travelled) +
                         mq_fit_exactly(&matching->fit, visit->link);
    else
        weigh_paces(matching, lead, visit, &candidate);
    offer(matching, candidate);
}

/* Returns whether a path that ends with this link can be extended to the fix. */
static bool pay_visit(Matching *matching, const Lead *lead, const Visit *visit)
{
    const MqRoad *road = mq_link_road(matching->network, visit->link);
    uint32_t last = mq_link_end(visit->link) == MQ_SOURCE ? mq_line_size(road) - 1 : 0;
    MqPoint node = mq_vicinity_local(&matching->fit.view, mq_line_vertex(road, last).at);

    if (lead->cost + visit->cost >= most_cost(matching))
        return false;
    consider(matching, lead, visit);
    return visit->base + road->length + sqrt(node.x * node.x + node.y * node.y) <= lead->reach;
}

/* The direction in which the link leaves its node. */
static MqPoint outward(const Matching *matching, MqSlot link)
{
    MqPoint along = mq_line_direction(&matching->fit.view, mq_link_road(matching->network, link),
                                      mq_link_offset(matching->network, link, 0));

    return mq_link_end(link) == MQ_SOURCE ? along : (MqPoint){-along.x, -along.y};
}

/* `back` is the direction from the junction in which the object came. */
static double turn_odds(const Matching *matching, MqSlot from, MqPoint back, MqSlot to, int way)
{
    MqNetwork *network = matching->network;
    MqBytes route = matching->clues->route;

    if (mq_link_cost(network, to) == INFINITY)
        return CLOSED_ODDS;
    if (to == mq_link_reverse(from))
        return BACK_ODDS;

    MqPoint out = outward(matching, to);
    double bend = 1 + back.x * out.x + back.y * out.y;
    if (route.size > 0 && mq_route_after(network, route, to, 0) != MQ_OFF_ROUTE)
        return ROUTE_ODDS;
    return exp(-BEND_WEIGHT * bend) * (NOWHERE_ODDS + mq_turn_share(network, from, way));
}

/* Shares the weight of a visit among the ways out of its junction. */
static void share_out(const Matching *matching, const Visit *visit, Visit *ways, int count)
{
    MqPoint back = outward(matching, mq_link_reverse(visit->link));
    double odds[MOST_VISITS], total = 0;

    for (int i = 0; i < count; i++)
        total += odds[i] = turn_odds(matching, visit->link, back, ways[i].link, i);
    for (int i = 0; i < count; i++)
        ways[i].cost = visit->cost + log(total / odds[i]);
}

/* Whether the link is to be visited already, by a way that is about as likely or more. */
static bool is_listed(const Visits *visits, const Visit *way)
{
    for (int i = 1; i < visits->count; i++)
        if (visits->items[i].link == way->link && visits->items[i].cost < way->cost + 1)
            return true;
    return false;
}

static void branch_out(const Matching *matching, const Visit *visit, Visits *visits)
{
    const MqNetwork *network = matching->network;
    double base = visit->base + mq_link_road(network, visit->link)->length;
    Visit ways[MOST_VISITS];
    int count = 0;

    for (MqSlot link = mq_link_onward(network, visit->link); link && count < MOST_VISITS;
         link = mq_link_next(network, link))
        ways[count++] = (Visit){
            link, base,
            visit->cost + (link == mq_link_reverse(visit->link) ? U_TURN_COST : EXACT_TURN_COST)};
    if (!matching->exact)
        share_out(matching, visit, ways, count);
    for (int i = 0; i < count && visits->count < MOST_VISITS; i++)
        if (ways[i].cost < DROPPED_COST && !is_listed(visits, &ways[i]))
            visits->items[visits->count++] = ways[i];
}

/* The route is tried however long the way, and its turns cost nothing. */
static void follow_route(Matching *matching, const Lead *lead)
{
    const MqNetwork *network = matching->network;
    MqBytes route = matching->clues->route;
    Visit visit = {lead->link, 0, 0};

    for (uint32_t next = mq_route_after(network, route, visit.link, 0); next != MQ_OFF_ROUTE;
         next++) {
        visit.base += mq_link_road(network, visit.link)->length;
        visit.link = mq_route_link(network, route, next, visit.link);
        if (!visit.link || !pay_visit(matching, lead, &visit))
            return;
    }
}

/* Takes the paces to the time of the fix. Either manner may have given way to the other. */
static void advance(const Matching *matching, Lead *lead)
{
    MqPace before[MQ_MANNERS] = {lead->paces[MQ_KEEPING], lead->paces[MQ_CHANGING]};

    for (int manner = 0; manner < MQ_MANNERS; manner++) {
        MqPace mixed = {.cost = INFINITY};
        for (int earlier = 0; earlier < MQ_MANNERS; earlier++) {
            MqPace part = before[earlier];
            part.cost += matching->switches[earlier][manner];
            mixed = mq_pace_blend(mixed, part);
        }
        lead->paces[manner] = mq_fit_advance(&matching->fit, mixed, manner);
        if (mixed.cost < INFINITY)
            lead->reach = mq_max(lead->reach, lead->paces[manner].at + matching->clues->moved / 2);
    }
}

static Lead lead_from(const Matching *matching, const MqGuess *guess)
{
    Lead lead = {.link = guess->link,
                 .cost = guess->cost,
                 .seen = guess->seen,
                 .reach = guess->seen + 2 * matching->clues->moved};

    if (!matching->exact) {
        for (int manner = 0; manner < MQ_MANNERS; manner++)
            lead.paces[manner] =
                !guess->bare ? mq_pace_unpack(guess->paces[manner])
                             : mq_fit_fresh_pace(&matching->fit, guess->cost + M_LN2, guess->seen);
        advance(matching, &lead);
    } else if (!isnan(matching->clues->speed)) {
        lead.paces[MQ_CHANGING] = mq_fit_advance(
            &matching->fit, mq_fit_fresh_pace(&matching->fit, 0, guess->seen), MQ_CHANGING);
        lead.reach = mq_max(lead.reach, lead.paces[MQ_CHANGING].at + matching->clues->moved / 2);
    }
    lead.reach += MOST_ERROR * matching->fit.noise;
    return lead;
}

/* Tries the guess's own link, and then those that the connectivity table leads to. */
static void follow(Matching *matching, const MqGuess *guess)
{
    Visits visits;

    if (guess->cost >= most_cost(matching))
        return;

    Lead lead = lead_from(matching, guess);
    visits.count = 1;
    visits.items[0] = (Visit){guess->link, 0, 0};
    for (const Visit *visit = visits.items; visit < visits.items + visits.count; visit++)
        if (pay_visit(matching, &lead, visit))
            branch_out(matching, visit, &visits);
    matching->cut_short |= visits.count == MOST_VISITS;
    if (matching->exact || visits.count == MOST_VISITS)
        follow_route(matching, &lead);
}

static MqGuess turned_round(const MqNetwork *network, const MqGuess *guess)
{
    return (MqGuess){.link = mq_link_reverse(guess->link),
                     .cost = (float)U_TURN_COST,
                     .seen = (float)(mq_link_road(network, guess->link)->length - guess->seen),
                     .bare = true};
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

static void jump_to(Matching *matching, MqSlot link, double offset)
{
    double cost = matching->cut_short ? UNTRACED_COST : JUMP_COST;
    Candidate candidate = {link, 0, offset, matching->clues->moved, {{.cost = INFINITY}}};

    if (!matching->exact)
        candidate.paces[MQ_CHANGING] =
            mq_fit_afresh(&matching->fit, link, cost, most_cost(matching));
    candidate.cost = matching->exact ? cost + mq_fit_exactly(&matching->fit, link)
                                     : candidate.paces[MQ_CHANGING].cost;
    offer(matching, candidate);
}

/* Edges that are much further away than the nearest have no chance. */
static double search_distance(Matching *matching)
{
    if (matching->exact)
        return matching->limit;

    MqSlot near =
        matching->count > 0
            ? mq_link_edge(matching->candidates->link)
            : mq_network_snap(matching->network, matching->clues->at, matching->limit).edge;
    return near ? mq_min(matching->limit,
                         mq_fit_foot(&matching->fit, near).gap + MOST_ERROR * matching->fit.noise)
                : 0;
}

static void search_index(Matching *matching)
{
    MqNetwork *network = matching->network;
    double distance = search_distance(matching);

    mq_network_search(network, matching->clues->at, distance);
    sort_by_id(network, &network->found);
    mq_vec_each (edge, &network->found) {
        MqFoot foot = mq_fit_foot(&matching->fit, *edge);
        for (int end = MQ_SOURCE; end <= MQ_TARGET && foot.gap <= distance; end++)
            jump_to(matching, mq_link(*edge, end), foot.offset);
    }
}

static bool lies_on_an_edge(Matching *matching, const MqGuesses *guesses, double gap)
{
    if (guesses->count > 0 &&
        mq_fit_foot(&matching->fit, mq_link_edge(guesses->items->link)).gap <= gap)
        return true;
    mq_network_search(matching->network, matching->clues->at, gap);
    mq_vec_each (edge, &matching->network->found)
        if (mq_fit_foot(&matching->fit, *edge).gap <= gap)
            return true;
    return false;
}

/* The usual exact fix: further on along the same link, and with nothing against that. */
static bool goes_straight_on(Matching *matching, const MqGuess *guess)
{
    MqFoot foot = mq_fit_foot(&matching->fit, mq_link_edge(guess->link));
    double travelled = mq_link_offset(matching->network, guess->link, foot.offset) - guess->seen;

    if (foot.gap > matching->limit || travelled < matching->clues->moved / 2 ||
        travelled > matching->clues->moved * 2 ||
        mq_fit_exactly(&matching->fit, guess->link) >= EXACT_TURN_COST)
        return false;
    matching->candidates[matching->count++] =
        (Candidate){.link = guess->link, .offset = foot.offset, .travelled = travelled};
    return true;
}

static void find_candidates(Matching *matching, const MqGuesses *guesses)
{
    const Candidate *best = matching->candidates;

    if (matching->exact && guesses->count > 0 && matching->clues->moved > 0 &&
        goes_straight_on(matching, guesses->items))
        return;
    for (uint32_t i = 0; i < guesses->count; i++)
        follow(matching, &guesses->items[i]);
    if (guesses->count > 0 &&
        (matching->count == 0 || best->cost > GOOD_FIT || best->travelled < 0)) {
        MqGuess turned = turned_round(matching->network, guesses->items);
        follow(matching, &turned);
    }
    if (matching->count == 0 || best->cost > GOOD_FIT)
        search_index(matching);
}

static MqGuess guess_from(const Matching *matching, const Candidate *candidate)
{
    double least = matching->candidates->cost;
    MqGuess guess = {
        .link = candidate->link,
        .cost = (float)(candidate->cost - least),
        .seen = (float)mq_link_offset(matching->network, candidate->link, candidate->offset),
        .bare = matching->exact};

    for (int manner = 0; manner < MQ_MANNERS && !guess.bare; manner++) {
        MqPace pace = candidate->paces[manner];
        pace.cost -= least;
        guess.paces[manner] = mq_pace_pack(pace);
    }
    return guess;
}

static void keep_best(const Matching *matching, MqAccount *account, MqGuesses *guesses)
{
    uint32_t count = 0;

    while (count < (uint32_t)matching->count && count < MQ_GUESSES &&
           matching->candidates[count].cost <= most_cost(matching))
        count++;
    /* Every object has these, so they get no room to spare. */
    if (count > guesses->capacity) {
        guesses->items = mq_resize(account, guesses->items, count * sizeof(MqGuess));
        guesses->capacity = count;
    }
    for (guesses->count = 0; guesses->count < count; guesses->count++)
        guesses->items[guesses->count] =
            guess_from(matching, &matching->candidates[guesses->count]);
}

static void price_switches(Matching *matching)
{
    double seconds = matching->clues->seconds, keeps = exp(-seconds / KEEPING_SECONDS);

    for (int earlier = 0; earlier < MQ_MANNERS; earlier++) {
        double chance =
            earlier == MQ_KEEPING ? keeps : keeps * (1 - exp(-seconds / CHANGING_SECONDS));
        matching->switches[earlier][MQ_KEEPING] = -log(chance);
        matching->switches[earlier][MQ_CHANGING] = -log(1 - chance);
    }
}

/* Field by field, since clearing the arrays would take longer than most matches. */
static void start(Matching *matching, const MqMatcher *matcher, const MqClues *clues,
                  const MqGuesses *guesses)
{
    double on_the_line = mq_min(matcher->limit, ON_THE_LINE * matcher->noise);

    matching->network = matcher->network;
    matching->clues = clues;
    matching->cut_short = false;
    matching->count = 0;
    mq_fit_start(&matching->fit, matcher, clues, guesses->count > 0);
    matching->exact = lies_on_an_edge(matching, guesses, on_the_line);
    matching->limit = matching->exact ? on_the_line : matcher->limit;
    if (!matching->exact)
        price_switches(matching);
}

MqMatch mq_match(const MqMatcher *matcher, const MqClues *clues, MqAccount *account,
                 MqGuesses *guesses)
{
    Matching matching;
    const Candidate *best = matching.candidates;

    start(&matching, matcher, clues, guesses);
    find_candidates(&matching, guesses);
    keep_best(&matching, account, guesses);
    return matching.count > 0 ? (MqMatch){best->link, best->offset, best->travelled}
                              : (MqMatch){0, 0, clues->moved};
}
