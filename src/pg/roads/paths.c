/* A plain shortest-path search for cmq.verify. On purpose, it shares nothing with the engine's. */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "lib/pairingheap.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/float.h"
#include "utils/hsearch.h"

typedef struct Junction {
    int64 id;
    double cost;
    int first_arc; /* of those that lead to it; -1 for none */
    bool settled;
} Junction;

typedef struct Lead {
    pairingheap_node link;
    Junction *node;
    double cost;
} Lead;

typedef struct Search {
    HTAB *nodes;
    pairingheap *leads;
} Search;

static int compare_leads(const pairingheap_node *a, const pairingheap_node *b, void *unused)
{
    return float8_cmp_internal(((const Lead *)b)->cost, ((const Lead *)a)->cost);
}

static Junction *node_with(const Search *search, int64 id)
{
    bool found;
    Junction *node = hash_search(search->nodes, &id, HASH_ENTER, &found);

    if (!found)
        *node = (Junction){id, get_float8_infinity(), -1, false};
    return node;
}

static void offer(const Search *search, int64 id, double cost)
{
    Junction *node = node_with(search, id);

    if (!(cost < node->cost))
        return;

    Lead *lead = palloc(sizeof *lead);
    *lead = (Lead){.node = node, .cost = cost};
    node->cost = cost;
    pairingheap_add(search->leads, &lead->link);
}

/* The elements of an array argument. All those that are read with one `count` must agree in size.
 */
static const void *elements(ArrayType *array, int *count)
{
    int size = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));

    if (array_contains_nulls(array) || (*count >= 0 && size != *count))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the arrays differ in length, or hold a NULL"),
                errhint("Give a source, target and cost for each arc, and a cost for each goal."));
    *count = size;
    /* ARR_DATA_PTR mixes signs. */
    return (const char *)array +
           (ARR_HASNULL(array) ? (size_t)array->dataoffset : ARR_OVERHEAD_NONULLS(ARR_NDIM(array)));
}

PG_FUNCTION_INFO_V1(cmq_path_costs);
Datum cmq_path_costs(PG_FUNCTION_ARGS)
{
    int arc_count = -1, goal_count = -1, start_count = -1;
    const int64 *sources = elements(PG_GETARG_ARRAYTYPE_P(0), &arc_count);
    const int64 *targets = elements(PG_GETARG_ARRAYTYPE_P(1), &arc_count);
    const double *costs = elements(PG_GETARG_ARRAYTYPE_P(2), &arc_count);
    const int64 *goals = elements(PG_GETARG_ARRAYTYPE_P(3), &goal_count);
    const double *goal_costs = elements(PG_GETARG_ARRAYTYPE_P(4), &goal_count);
    const int64 *starts = elements(PG_GETARG_ARRAYTYPE_P(5), &start_count);
    HASHCTL sizes = {
        .keysize = sizeof(int64), .entrysize = sizeof(Junction), .hcxt = CurrentMemoryContext};
    Search search = {
        hash_create("nodes", arc_count / 2 + 1, &sizes, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT),
        pairingheap_allocate(compare_leads, NULL)};
    int *next_arc = palloc(arc_count * sizeof(int));
    Datum *results = palloc(start_count * sizeof(Datum));

    for (int arc = 0; arc < arc_count; arc++) {
        Junction *target = node_with(&search, targets[arc]);
        next_arc[arc] = target->first_arc;
        target->first_arc = arc;
    }
    for (int goal = 0; goal < goal_count; goal++)
        offer(&search, goals[goal], goal_costs[goal]);
    while (!pairingheap_is_empty(search.leads)) {
        Junction *node = ((Lead *)pairingheap_remove_first(search.leads))->node;
        CHECK_FOR_INTERRUPTS();
        if (node->settled)
            continue;
        node->settled = true;
        for (int arc = node->first_arc; arc >= 0; arc = next_arc[arc])
            if (costs[arc] >= 0)
                offer(&search, sources[arc], node->cost + costs[arc]);
    }
    for (int i = 0; i < start_count; i++)
        results[i] = Float8GetDatum(node_with(&search, starts[i])->cost);
    PG_RETURN_ARRAYTYPE_P(construct_array(results, start_count, FLOAT8OID, sizeof(float8),
                                          FLOAT8PASSBYVAL, TYPALIGN_DOUBLE));
}
