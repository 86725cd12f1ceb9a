/*
 * It keeps the latest report and the latest payload of each device and nothing else, so it loses
 * nothing that matters while the server or a device is away.
 */
#include "gateway.h"

#include <libpq-fe.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define RECONNECT_MS 200

/* A report that was overtaken on the air must not put its vehicle back. */
#define WRITE_REPORTS                                                                              \
    "INSERT INTO vehicles AS v (id, geom, at) "                                                    \
    "SELECT r[1], ST_Point(r[2], r[3], 4326), to_timestamp(r[4] / 1000) "                          \
    "FROM string_to_table($1, ';') line, CAST(string_to_array(line, ',') AS float8[]) r "          \
    "ON CONFLICT (id) DO UPDATE SET geom = excluded.geom, at = excluded.at "                       \
    "WHERE v.at IS NULL OR v.at < excluded.at"

#define READ_MAILBOX                                                                               \
    "SELECT object_id::int8, seq, payload FROM vehicles_guidance WHERE seq > $1 ORDER BY seq"

#define ASK_IF_SETTLED                                                                             \
    "SELECT pending_probes = 0 AND NOT EXISTS (SELECT FROM vehicles_guidance WHERE seq > $1) "     \
    "FROM cmq.guides WHERE objects = 'vehicles'::regclass"

typedef struct Peer {
    Report report;
    bool unwritten;
    char *payload;
    size_t size;
    int64_t seq, sent_at;
    bool acknowledged;
} Peer;

struct Gateway {
    const char *conninfo;
    PGconn *connection; /* NULL while the server is away */
    int64_t connect_at, patience, last_seq;
    bool has_mail;
    GatewaySend *send;
    int count, unwritten;
    Peer peers[];
};

static void *checked(void *memory)
{
    if (!memory) {
        fprintf(stderr, "gateway: out of memory\n");
        exit(1);
    }
    return memory;
}

Gateway *gateway_new(const char *conninfo, int devices, int64_t patience, GatewaySend *send)
{
    Gateway *gateway = checked(calloc(1, sizeof *gateway + devices * sizeof(Peer)));

    *gateway =
        (Gateway){.conninfo = conninfo, .patience = patience, .send = send, .count = devices};
    return gateway;
}

void gateway_free(Gateway *gateway)
{
    for (int i = 0; i < gateway->count; i++)
        free(gateway->peers[i].payload);
    PQfinish(gateway->connection);
    free(gateway);
}

void gateway_take_report(Gateway *gateway, int device, Report report)
{
    Peer *peer = &gateway->peers[device];

    if (report.at <= peer->report.at)
        return;
    gateway->unwritten += !peer->unwritten;
    peer->unwritten = true;
    peer->report = report;

    /* The server rewrites guidance only when it changes, so it may have nothing new to say. */
    if (report.waiting && report.at > peer->sent_at + gateway->patience)
        peer->acknowledged = false;
}

void gateway_take_acknowledgement(Gateway *gateway, int device, int64_t seq)
{
    gateway->peers[device].acknowledged |= seq == gateway->peers[device].seq;
}

bool gateway_has_reached(const Gateway *gateway, int device)
{
    return gateway->peers[device].acknowledged;
}

static void hang_up(Gateway *gateway)
{
    fprintf(stderr, "gateway: %s", PQerrorMessage(gateway->connection));
    PQfinish(gateway->connection);
    gateway->connection = NULL;
}

/* NULL on any error, after which it connects again. Results are binary. */
static PGresult *run(Gateway *gateway, const char *sql, const char *parameter)
{
    if (!gateway->connection)
        return NULL;

    PGresult *result =
        PQexecParams(gateway->connection, sql, parameter != NULL, NULL, &parameter, NULL, NULL, 1);
    if (PQresultStatus(result) == PGRES_COMMAND_OK || PQresultStatus(result) == PGRES_TUPLES_OK)
        return result;
    PQclear(result);
    hang_up(gateway);
    return NULL;
}

static PGresult *run_from_last_seq(Gateway *gateway, const char *sql)
{
    char seq[24];

    snprintf(seq, sizeof seq, "%lld", (long long)gateway->last_seq);
    return run(gateway, sql, seq);
}

/* It listens first and reads afterwards, so that no row slips between the two. */
static void connect_again(Gateway *gateway, int64_t now)
{
    gateway->connect_at = now + RECONNECT_MS;
    gateway->connection = checked(PQconnectdb(gateway->conninfo));
    if (PQstatus(gateway->connection) != CONNECTION_OK)
        hang_up(gateway);
    PQclear(run(gateway, "LISTEN vehicles_guidance", NULL));
    gateway->has_mail = true;
}

/* Seventeen digits, because a device knows its own position again only if it is exact. */
static void write_reports(Gateway *gateway)
{
    char *text = NULL;
    size_t size;
    FILE *lines = checked(open_memstream(&text, &size));

    for (int i = 0, written = 0; i < gateway->count; i++) {
        const Report *report = &gateway->peers[i].report;
        if (gateway->peers[i].unwritten)
            fprintf(lines, "%s%d,%.17g,%.17g,%lld", written++ ? ";" : "", i, report->lon,
                    report->lat, (long long)report->at);
    }
    fclose(lines);

    PGresult *result = run(gateway, WRITE_REPORTS, checked(text));
    for (int i = 0; result && i < gateway->count; i++)
        gateway->peers[i].unwritten = false;
    gateway->unwritten = result ? 0 : gateway->unwritten;
    PQclear(result);
    free(text);
}

static int64_t integer_at(const PGresult *result, int row, int column)
{
    const unsigned char *bytes = (const unsigned char *)PQgetvalue(result, row, column);
    uint64_t value = 0;

    for (int i = 0; i < 8; i++)
        value = value << 8 | bytes[i];
    return (int64_t)value;
}

static void read_mailbox(Gateway *gateway)
{
    PGresult *result = run_from_last_seq(gateway, READ_MAILBOX);

    for (int row = 0; row < PQntuples(result); row++) {
        int64_t device = integer_at(result, row, 0);
        gateway->last_seq = integer_at(result, row, 1);
        if (device < 0 || device >= gateway->count)
            continue;

        Peer *peer = &gateway->peers[device];
        peer->size = (size_t)PQgetlength(result, row, 2);
        peer->payload = checked(realloc(peer->payload, peer->size));
        memcpy(peer->payload, PQgetvalue(result, row, 2), peer->size);
        peer->seq = gateway->last_seq;
        peer->sent_at = 0;
        peer->acknowledged = false;
    }
    gateway->has_mail = false;
    PQclear(result);
}

static void send_payloads(Gateway *gateway, int64_t now)
{
    for (int i = 0; i < gateway->count; i++) {
        Peer *peer = &gateway->peers[i];
        if (peer->payload && !peer->acknowledged && now >= peer->sent_at + gateway->patience) {
            peer->sent_at = now;
            gateway->send(i, peer->seq, peer->payload, peer->size);
        }
    }
}

static void take_notifications(Gateway *gateway)
{
    if (gateway->connection && !PQconsumeInput(gateway->connection))
        hang_up(gateway);
    for (PGnotify *note; gateway->connection && (note = PQnotifies(gateway->connection));) {
        gateway->has_mail = true;
        PQfreemem(note);
    }
}

void gateway_work(Gateway *gateway, int64_t now, int wait)
{
    if (!gateway->connection && now >= gateway->connect_at)
        connect_again(gateway, now);
    if (gateway->connection && gateway->unwritten > 0)
        write_reports(gateway);
    take_notifications(gateway);
    if (gateway->has_mail)
        read_mailbox(gateway);
    send_payloads(gateway, now);
    poll(&(struct pollfd){.fd = PQsocket(gateway->connection), .events = POLLIN}, 1, wait);
}

bool gateway_is_settled(Gateway *gateway)
{
    if (gateway->unwritten > 0)
        return false;
    PQclear(run(gateway, "SELECT cmq.sync()", NULL));

    PGresult *result = run_from_last_seq(gateway, ASK_IF_SETTLED);
    bool settled = PQntuples(result) == 1 && *PQgetvalue(result, 0, 0);
    PQclear(result);
    return settled;
}
