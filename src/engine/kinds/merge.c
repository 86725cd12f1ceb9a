#include "engine/kinds/merge.h"

#include <stdlib.h>

#include "engine/base/dict.h"

typedef struct Candidate {
    MqBuffer id, geom;
    double distance;
    MqCause cause; /* of its own latest change, until it is ranked */
    uint32_t rank, new_rank;
    uint32_t holders; /* two while an id passes from one engine to another, and none once it left */
} Candidate;

typedef struct Ranking {
    MQ_VEC(Candidate *) candidates;
    MqReason reason;
    bool unsettled;
} Ranking;

struct MqMerge {
    MqAccount *account;
    MqDict anchors, pairs; /* a pair's key is its anchor's slot and its object's id */
    MQ_VEC(Ranking) rankings;
    MQ_VEC(Candidate *) candidates;
    MqSlots unsettled;
    MqBuffer key;
    uint64_t saved_records;
};

MqMerge *mq_merge_new(MqAccount *account)
{
    MqMerge *merge = mq_alloc(account, sizeof *merge);

    merge->account = merge->anchors.account = merge->pairs.account = merge->key.account = account;
    return merge;
}

static void free_candidate(Candidate *candidate)
{
    mq_buffer_free(&candidate->id);
    mq_buffer_free(&candidate->geom);
    mq_free(candidate);
}

void mq_merge_free(MqMerge *merge)
{
    mq_vec_each (ranking, &merge->rankings) {
        mq_vec_each (candidate, &ranking->candidates)
            free_candidate(*candidate);
        mq_vec_free(&ranking->candidates);
    }
    mq_dict_free(&merge->anchors);
    mq_dict_free(&merge->pairs);
    mq_vec_free(&merge->rankings);
    mq_vec_free(&merge->candidates);
    mq_vec_free(&merge->unsettled);
    mq_buffer_free(&merge->key);
    mq_free(merge);
}

static MqBytes pair_key(MqMerge *merge, MqSlot anchor, MqBytes object)
{
    merge->key.size = 0;
    mq_put_u32(&merge->key, anchor);
    mq_put(&merge->key, object.data, object.size);
    return mq_buffer_bytes(&merge->key);
}

static Ranking *unsettle(MqMerge *merge, MqSlot anchor, MqReason reason)
{
    Ranking *ranking = mq_vec_at(merge->account, &merge->rankings, anchor);

    if (!ranking->unsettled)
        *mq_vec_push(merge->account, &merge->unsettled) = anchor;
    ranking->unsettled = true;
    ranking->reason = reason;
    return ranking;
}

static void take_row(MqMerge *merge, const MqRow *row)
{
    bool added;
    MqSlot anchor = mq_dict_add(&merge->anchors, row->anchor, &added);
    Ranking *ranking = unsettle(merge, anchor, row->reason);
    MqSlot pair = mq_dict_add(&merge->pairs, pair_key(merge, anchor, row->object), &added);
    Candidate **place = mq_vec_at(merge->account, &merge->candidates, pair);

    if (added) {
        *place = *mq_vec_push(merge->account, &ranking->candidates) =
            mq_alloc(merge->account, sizeof(Candidate));
        (*place)->id.account = (*place)->geom.account = merge->account;
        mq_put(&(*place)->id, row->object.data, row->object.size);
    }

    Candidate *candidate = *place;
    if (row->event == MQ_EXIT)
        candidate->holders -= candidate->holders > 0;
    else if (row->event == MQ_ENTER || candidate->holders == 0)
        candidate->holders++;
    if (row->event == MQ_EXIT && candidate->holders > 0)
        return;
    candidate->distance = row->distance;
    candidate->cause = row->reason.cause;
    candidate->geom.size = 0;
    mq_put(&candidate->geom, row->geom.data, row->geom.size);
}

bool mq_merge_take(MqMerge *merge, MqBytes changes)
{
    MqReader reader = mq_reader(changes);

    for (MqRow row; mq_row_read(&reader, &row); merge->saved_records++) {
        if (!row.has_object || !(row.distance >= 0))
            return false;
        take_row(merge, &row);
    }
    return !reader.broken;
}

static int compare_candidates(const void *one, const void *other)
{
    const Candidate *a = *(Candidate *const *)one, *b = *(Candidate *const *)other;

    if (a->distance != b->distance)
        return a->distance < b->distance ? -1 : 1;
    return mq_bytes_compare(mq_buffer_bytes(&a->id), mq_buffer_bytes(&b->id));
}

static void rank(Ranking *ranking, uint32_t k)
{
    uint32_t ranked = 0;

    qsort(ranking->candidates.items, ranking->candidates.count, sizeof(Candidate *),
          compare_candidates);
    mq_vec_each (candidate, &ranking->candidates)
        (*candidate)->new_rank = (*candidate)->holders > 0 && ranked < k ? ++ranked : 0;
}

static MqRow row_of(const MqMerge *merge, MqSlot anchor, const Candidate *candidate, MqEvent event)
{
    MqReason reason = merge->rankings.items[anchor].reason;

    return (MqRow){.event = event,
                   .reason = {candidate->cause ? candidate->cause : reason.cause, reason.at},
                   .anchor = mq_dict_key(&merge->anchors, anchor),
                   .object = mq_buffer_bytes(&candidate->id),
                   .geom = mq_buffer_bytes(&candidate->geom),
                   .has_object = true};
}

static void write_events(const MqMerge *merge, MqSlot anchor, MqEvent event, bool ordered,
                         MqBuffer *out)
{
    mq_vec_each (each, &merge->rankings.items[anchor].candidates) {
        const Candidate *candidate = *each;
        MqEvent due = !candidate->new_rank ? MQ_EXIT : candidate->rank ? MQ_RANK : MQ_ENTER;
        if (candidate->rank == candidate->new_rank || due != event)
            continue;

        MqRow row = row_of(merge, anchor, candidate, event);
        if (ordered)
            row.rank = event == MQ_EXIT ? candidate->rank : candidate->new_rank;
        mq_row_write(out, &row);
    }
}

/* Keeps the new ranks, and lets go of the candidates that have left. */
static void conclude(MqMerge *merge, MqSlot anchor)
{
    Ranking *ranking = &merge->rankings.items[anchor];
    uint32_t kept = 0;

    mq_vec_each (each, &ranking->candidates) {
        Candidate *candidate = *each;
        candidate->rank = candidate->new_rank;
        candidate->cause = MQ_CAUSE_NONE;
        if (candidate->holders > 0) {
            ranking->candidates.items[kept++] = candidate;
        } else {
            mq_dict_remove(&merge->pairs,
                           mq_dict_find(&merge->pairs,
                                        pair_key(merge, anchor, mq_buffer_bytes(&candidate->id))));
            free_candidate(candidate);
        }
    }
    ranking->candidates.count = kept;
    ranking->unsettled = false;
    if (kept == 0) {
        mq_vec_free(&ranking->candidates);
        mq_dict_remove(&merge->anchors, anchor);
    }
}

void mq_merge_settle(MqMerge *merge, uint32_t k, bool ordered, MqBuffer *out)
{
    static const MqEvent events[] = {MQ_EXIT, MQ_ENTER, MQ_RANK};

    mq_vec_each (anchor, &merge->unsettled)
        rank(&merge->rankings.items[*anchor], k);
    for (int i = 0; i < (ordered ? 3 : 2); i++)
        mq_vec_each (anchor, &merge->unsettled)
            write_events(merge, *anchor, events[i], ordered, out);
    mq_vec_each (anchor, &merge->unsettled)
        conclude(merge, *anchor);
    mq_vec_clear(&merge->unsettled);
}

void mq_merge_list(MqMerge *merge, uint32_t k, bool ordered, MqReason reason, MqBuffer *out)
{
    for (MqSlot anchor = 1; anchor < merge->rankings.count; anchor++) {
        mq_vec_each (candidate, &merge->rankings.items[anchor].candidates) {
            (*candidate)->rank = 0;
            unsettle(merge, anchor, reason);
        }
    }
    mq_row_write(out, &(MqRow){.event = MQ_LIST_BEGIN, .reason = reason});
    mq_merge_settle(merge, k, ordered, out);
    mq_row_write(out, &(MqRow){.event = MQ_LIST_END, .reason = reason});
}

bool mq_merge_wants_whole_save(const MqMerge *merge)
{
    return merge->saved_records > 4 * (uint64_t)merge->pairs.count + 1000;
}

void mq_merge_save(MqMerge *merge, MqSink *sink)
{
    merge->saved_records = 0;
    for (MqSlot anchor = 1; anchor < merge->rankings.count; anchor++) {
        mq_vec_each (candidate, &merge->rankings.items[anchor].candidates) {
            MqRow row = row_of(merge, anchor, *candidate, MQ_ENTER);
            row.distance = (*candidate)->distance;
            for (uint32_t i = 0; i < (*candidate)->holders; i++, merge->saved_records++)
                mq_row_write(&sink->piece, &row);
            mq_sink_mark(sink);
        }
    }
    mq_sink_flush(sink);
}
