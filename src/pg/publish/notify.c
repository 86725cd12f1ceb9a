#include "postgres.h"

#include "catalog/pg_type.h"
#include "commands/async.h"
#include "storage/proc.h"
#include "utils/builtins.h"
#include "utils/float.h"
#include "utils/json.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "pg/publish/notify.h"

/* The server's limit is 8,000 bytes with the terminator. */
#define PAYLOAD_LIMIT 7990

/* More than the bytes around the events, apart from the query's name. */
#define ENVELOPE_BYTES 100

/* A larger burst is sent as a range alone. */
#define MOST_EVENTS 1000

#define FULL_QUEUE 0.5
#define FULL_QUEUE_RETRY_MS 1000

typedef struct Noted {
    int64 seq;
    MqEvent event;
    char *json;
    const char *pair; /* the part of `json` that says which row it is about */
} Noted;

typedef struct CmqNotifier {
    bool on, with_events;
    NameData channel; /* empty for the result table's name */
    MqTime every;
    TimestampTz not_before;
    MemoryContext memory;
    List *noted;
    int64 noted_from, noted_to; /* the events between were all noted, or cancelled out */
} CmqNotifier;

void cmq_notifier_forget(CmqQuery *query)
{
    CmqNotifier *notifier = query->notifier;

    MemoryContextReset(notifier->memory);
    notifier->noted = NIL;
    notifier->noted_from = query->progress.last_seq + 1;
    notifier->noted_to = query->progress.last_seq;
}

void cmq_notifier_configure(CmqQuery *query, MqSettings settings)
{
    const char *channel = mq_setting(settings, "channel");

    if (!query->notifier) {
        query->notifier = MemoryContextAllocZero(query->context, sizeof(CmqNotifier));
        query->notifier->memory =
            AllocSetContextCreate(query->context, "notes", ALLOCSET_SMALL_SIZES);
        cmq_notifier_forget(query);
    }

    CmqNotifier *notifier = query->notifier;
    notifier->on = !mq_setting_is(settings, "notify", "off");
    notifier->with_events = mq_setting_is(settings, "notify", "events");
    notifier->every = mq_setting_span(settings, "notify_every");
    notifier->not_before = DT_NOBEGIN;
    namestrcpy(&notifier->channel, channel ? channel : "");
}

static void append_time(StringInfo out, TimestampTz time)
{
    char *text = JsonEncodeDateTime(NULL, TimestampGetDatum(time), TIMESTAMPOID, NULL);
    appendStringInfo(out, "\"%sZ\"", text);
}

static void append_pair(StringInfo out, const CmqQuery *query, CmqRows rows, const MqRow *row)
{
    if (query->id_kinds[MQ_ANCHORS]) {
        appendStringInfoString(out, ",\"anchor_id\":");
        cmq_id_append_json(out, row->anchor, query->id_kinds[MQ_ANCHORS]);
    }
    appendStringInfoString(out, row->has_object ? ",\"object_id\":" : ",\"object_id\":null");
    if (row->has_object)
        cmq_id_append_json(out, row->object, query->id_kinds[MQ_OBJECTS]);
    if (rows == CMQ_ROWS_RANKS)
        appendStringInfo(out, ",\"rank\":%u", row->rank);
    if (rows == CMQ_ROWS_SECTORS)
        appendStringInfo(out, ",\"from_azimuth\":%.17g,\"to_azimuth\":%.17g", row->from, row->to);
}

static Noted *note(const CmqQuery *query, CmqRows rows, const MqRow *row)
{
    Noted *noted = MemoryContextAlloc(query->notifier->memory, sizeof *noted);
    StringInfoData json;

    initStringInfo(&json);
    appendStringInfo(&json, "{\"seq\":" INT64_FORMAT ",\"at\":", query->progress.last_seq);
    append_time(&json, row->reason.at);
    appendStringInfo(&json, ",\"kind\":\"%s\",\"cause\":\"%s\"", mq_event_name(row->event),
                     mq_cause_name(row->reason.cause));
    int pair_at = json.len;
    append_pair(&json, query, rows, row);
    appendStringInfoChar(&json, '}');

    char *kept = MemoryContextStrdup(query->notifier->memory, json.data);
    *noted = (Noted){query->progress.last_seq, row->event, kept, kept + pair_at};
    return noted;
}

/* A sector that comes and goes within one period is of no interest to a listener. */
static bool cancels(CmqNotifier *notifier, Noted *noted)
{
    ListCell *cell;

    foreach (cell, notifier->noted) {
        Noted *earlier = lfirst(cell);
        if (earlier->event != noted->event && strcmp(earlier->pair, noted->pair) == 0) {
            notifier->noted = list_delete_cell(notifier->noted, cell);
            pfree(earlier->json);
            pfree(earlier);
            pfree(noted->json);
            pfree(noted);
            return true;
        }
    }
    return false;
}

static bool has_every_event(const CmqQuery *query, int64 up_to)
{
    const CmqNotifier *notifier = query->notifier;
    return notifier->noted_from == query->progress.notified_seq + 1 && notifier->noted_to == up_to;
}

void cmq_notifier_add(CmqQuery *query, CmqRows rows, const MqRow *row)
{
    CmqNotifier *notifier = query->notifier;
    bool nets = rows == CMQ_ROWS_SECTORS && notifier->every > 0;

    if (!(notifier->with_events || (nets && notifier->on)) ||
        !has_every_event(query, query->progress.last_seq - 1) ||
        list_length(notifier->noted) == MOST_EVENTS)
        return;

    Noted *noted = note(query, rows, row);
    notifier->noted_to = noted->seq;
    if (!nets || !cancels(notifier, noted)) {
        MemoryContext outer = MemoryContextSwitchTo(notifier->memory);
        notifier->noted = lappend(notifier->noted, noted);
        MemoryContextSwitchTo(outer);
    }
}

static void send_range(CmqQuery *query, int64 last_seq, const char *events)
{
    const char *channel = NameStr(query->notifier->channel);
    StringInfoData payload;

    initStringInfo(&payload);
    appendStringInfoString(&payload, "{\"query\":");
    escape_json(&payload, cmq_query_name(query));
    appendStringInfo(&payload, ",\"first_seq\":" INT64_FORMAT ",\"last_seq\":" INT64_FORMAT,
                     query->progress.notified_seq + 1, last_seq);
    if (events)
        appendStringInfo(&payload, ",\"events\":[%s]", events);
    appendStringInfoChar(&payload, '}');
    Async_Notify(channel[0] ? channel : get_rel_name(query->place.result), payload.data);
    query->progress.notified_seq = last_seq;
}

/* As many payloads as it takes; with notify_every, which allows only one, all or none. */
static void send_events(CmqQuery *query)
{
    const CmqNotifier *notifier = query->notifier;
    StringInfoData events;
    ListCell *cell;

    initStringInfo(&events);
    escape_json(&events, cmq_query_name(query));
    int room = PAYLOAD_LIMIT - ENVELOPE_BYTES - events.len;
    resetStringInfo(&events);
    foreach (cell, notifier->noted) {
        const Noted *noted = lfirst(cell);
        int size = (int)strlen(noted->json);
        if (events.len + size >= room && notifier->every > 0)
            return;
        if (events.len + size >= room && events.len > 0) {
            send_range(query, noted->seq - 1, events.data);
            resetStringInfo(&events);
        }
        if (size >= room)
            send_range(query, noted->seq, NULL);
        else
            appendStringInfo(&events, "%s%s", events.len > 0 ? "," : "", noted->json);
    }
    if (events.len > 0)
        send_range(query, query->progress.last_seq, events.data);
}

bool cmq_may_notify(void)
{
    static LocalTransactionId asked_in;
    static bool has_room;

    if (asked_in != MyProc->lxid)
        has_room = DatumGetFloat8(DirectFunctionCall1(pg_notification_queue_usage, 0)) < FULL_QUEUE;
    asked_in = MyProc->lxid;
    return has_room;
}

TimestampTz cmq_notify_due(const CmqQuery *query)
{
    bool all_cancelled =
        has_every_event(query, query->progress.last_seq) && !query->notifier->noted;

    if (query->progress.notified_seq == query->progress.last_seq || all_cancelled)
        return DT_NOEND;
    return query->notifier->not_before;
}

void cmq_notify(CmqQuery *query, TimestampTz now)
{
    CmqNotifier *notifier = query->notifier;

    if (cmq_notify_due(query) > now)
        return;
    if (notifier->on && get_rel_name(cmq_query_place(query)->result)) {
        if (!cmq_may_notify()) {
            notifier->not_before = TimestampTzPlusMilliseconds(now, FULL_QUEUE_RETRY_MS);
            return;
        }
        if (notifier->with_events && has_every_event(query, query->progress.last_seq))
            send_events(query);
        if (query->progress.notified_seq < query->progress.last_seq)
            send_range(query, query->progress.last_seq, NULL);
        notifier->not_before = mq_time_add(now, notifier->every);
    }
    query->progress.notified_seq = query->progress.last_seq;
    cmq_notifier_forget(query);
}
