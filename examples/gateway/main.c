/* Simulated vehicles that run the device library, and a poor radio between them and the gateway. */
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "device/cmq_device.h"
#include "gateway.h"

#define USAGE                                                                                      \
    "usage: gateway [OPTION]... CONNINFO\n"                                                        \
    "  -n COUNT    vehicles (100)\n"                                                               \
    "  -k KM       side of the square, north-east of (8 50), in which they drive (4)\n"            \
    "  -v SPEED    in metres a second (14)\n"                                                      \
    "  -t SECONDS  for which they drive; then, or on SIGINT, they park (20)\n"                     \
    "  -p MS       between a vehicle's looks at its position (1000)\n"                             \
    "  -l SHARE    of messages that are lost (0)\n"                                                \
    "  -d MS       the longest that a message usually takes; 1 in 20 takes 4 times as long (0)\n"  \
    "  -m ID       a vehicle that reports once, and then never again\n"                            \
    "  -f ID       a vehicle that drives at 3 times the speed\n"                                   \
    "  -o FILE     for the true final positions, as CSV\n"

/* Metres in a degree at latitude 50, a little high so that no vehicle is faster than it should be.
 */
#define METRES_EAST 71700.0
#define METRES_NORTH 111300.0

/* Once all have parked, it gives up waiting for quiet after this long. */
#define SETTLING_MS 60000

/* So many vehicles are switched on each second. */
#define STARTS_A_SECOND 10000

typedef struct Options {
    int count, period, latency, mute, fast;
    double side, speed, seconds, loss;
    const char *output;
} Options;

typedef struct Vehicle {
    double east, north, heading;
    int64_t looked_at, look_at;
    bool heard_parked; /* the gateway has its final position */
    CmqDevice device;
} Vehicle;

typedef struct Message {
    enum {
        REPORT,
        ACKNOWLEDGEMENT,
        PAYLOAD
    } sort;
    int vehicle;
    int64_t due, seq;
    Report report;
    struct Message *next;
    size_t size;
    char payload[];
} Message;

typedef struct Counts {
    long looks, reports, payloads, payload_bytes, lost, stale;
} Counts;

static Options options = {100, 1000, 0, -1, -1, 4000, 14, 20, 0, NULL};
static Vehicle *vehicles;
static Message *air;
static Counts counts, at_half_time;
static int64_t now, parks_at;
static volatile sig_atomic_t interrupted;

static void interrupt(int number)
{
    (void)number;
    interrupted = true;
}

static int64_t clock_ms(void)
{
    struct timespec time;

    clock_gettime(CLOCK_REALTIME, &time);
    return (int64_t)time.tv_sec * 1000 + time.tv_nsec / 1000000;
}

static double chance(void)
{
    static unsigned short seed[3] = {1, 2, 3};
    return erand48(seed);
}

static void transmit(Message head, const void *payload)
{
    if (chance() < options.loss) {
        counts.lost++;
        return;
    }

    Message *message = malloc(sizeof head + head.size);
    if (!message)
        abort();
    *message = head;
    if (payload)
        memcpy(message->payload, payload, head.size);
    message->due = now + (int64_t)(options.latency * (chance() < 0.05 ? 4 : chance()));
    message->next = air;
    air = message;
}

static void send_payload(int vehicle, int64_t seq, const void *payload, size_t size)
{
    counts.payloads++;
    counts.payload_bytes += (long)size;
    transmit((Message){.sort = PAYLOAD, .vehicle = vehicle, .seq = seq, .size = size}, payload);
}

static Report position_of(const Vehicle *vehicle)
{
    return (Report){8 + vehicle->east / METRES_EAST, 50 + vehicle->north / METRES_NORTH, now,
                    cmq_device_is_waiting(&vehicle->device)};
}

/* On a slowly turning heading, bouncing off the sides of the square. */
static void drive(int id)
{
    Vehicle *vehicle = &vehicles[id];
    double seconds = (double)((now < parks_at ? now : parks_at) - vehicle->looked_at) / 1000;
    double distance = fmax(0, seconds) * options.speed * (id == options.fast ? 3 : 1);
    double east = vehicle->east + distance * sin(vehicle->heading);
    double north = vehicle->north + distance * cos(vehicle->heading);

    vehicle->looked_at = now;
    vehicle->heading += (chance() - 0.5) * 0.2;
    if (fmin(east, north) < 0 || fmax(east, north) > options.side) {
        vehicle->heading += M_PI;
        return;
    }
    vehicle->east = east;
    vehicle->north = north;
}

/* This and the call of cmq_device_take() are all that a real device needs. */
static void look(int id)
{
    Vehicle *vehicle = &vehicles[id];

    drive(id);

    Report report = position_of(vehicle);
    counts.looks++;
    if (cmq_device_must_report(&vehicle->device, report.lon, report.lat, now)) {
        counts.reports++;
        transmit((Message){.sort = REPORT, .vehicle = id, .report = report}, NULL);
    }
}

static void receive(Gateway *gateway, const Message *message)
{
    Vehicle *vehicle = &vehicles[message->vehicle];

    if (message->sort == REPORT) {
        gateway_take_report(gateway, message->vehicle, message->report);
        vehicle->heard_parked |= message->report.at >= parks_at;
        if (message->vehicle == options.mute)
            vehicle->look_at = INT64_MAX;
    } else if (message->sort == ACKNOWLEDGEMENT) {
        gateway_take_acknowledgement(gateway, message->vehicle, message->seq);
    } else if (message->vehicle != options.mute) {
        counts.stale +=
            cmq_device_take(&vehicle->device, message->payload, message->size) == CMQ_STALE;
        transmit(
            (Message){.sort = ACKNOWLEDGEMENT, .vehicle = message->vehicle, .seq = message->seq},
            NULL);
    }
}

static void deliver(Gateway *gateway)
{
    Message *message = air;

    for (air = NULL; message;) {
        Message *next = message->next;
        if (message->due <= now) {
            receive(gateway, message);
            free(message);
        } else {
            message->next = air;
            air = message;
        }
        message = next;
    }
}

static bool may_have_news(int id)
{
    return id != options.mute && !vehicles[id].heard_parked;
}

/* Each vehicle has said where it parked, or has looked at its last payload and has nothing to say.
 */
static bool all_is_quiet(Gateway *gateway)
{
    static int64_t busy_at;

    for (int id = 0; id < options.count; id++)
        if (may_have_news(id) &&
            (cmq_device_is_waiting(&vehicles[id].device) || !gateway_has_reached(gateway, id)))
            busy_at = now;
    for (const Message *message = air; message; message = message->next)
        if (may_have_news(message->vehicle))
            busy_at = now;
    return now > parks_at + 3 * options.period && now > busy_at + 2 * options.period &&
           gateway_is_settled(gateway);
}

static bool run(Gateway *gateway)
{
    int64_t span = (int64_t)(options.seconds * 1000);

    now = clock_ms();
    parks_at = now + span;
    for (int id = 0; id < options.count; id++) {
        Vehicle *vehicle = &vehicles[id];
        vehicle->east = chance() * options.side;
        vehicle->north = chance() * options.side;
        vehicle->heading = chance() * 2 * M_PI;
        vehicle->looked_at = vehicle->look_at =
            now + (int64_t)(chance() * (options.period + 1000.0 * options.count / STARTS_A_SECOND));
    }
    for (; now < parks_at + SETTLING_MS; now = clock_ms()) {
        if (interrupted && now < parks_at)
            parks_at = now;
        if (now < parks_at - span / 2)
            at_half_time = counts;
        for (int id = 0; id < options.count; id++) {
            if (vehicles[id].look_at <= now) {
                vehicles[id].look_at = now + options.period;
                look(id);
            }
        }
        if (now >= parks_at && span > 0) {
            printf("second half: %ld looks, %ld reports, %ld payloads of %ld bytes\n",
                   counts.looks - at_half_time.looks, counts.reports - at_half_time.reports,
                   counts.payloads - at_half_time.payloads,
                   counts.payload_bytes - at_half_time.payload_bytes);
            span = 0;
        }
        deliver(gateway);
        gateway_work(gateway, now, options.period / 20 + 1);
        if (now >= parks_at && all_is_quiet(gateway))
            return true;
    }
    fprintf(stderr, "gateway: the fleet did not fall quiet\n");
    return false;
}

static bool write_positions(void)
{
    FILE *file = fopen(options.output, "w");

    for (int id = 0; file && id < options.count; id++)
        fprintf(file, "%d,%.17g,%.17g\n", id, position_of(&vehicles[id]).lon,
                position_of(&vehicles[id]).lat);
    if (file && fclose(file) == 0)
        return true;
    perror(options.output);
    return false;
}

static bool read_options(int argc, char **argv)
{
    static const char letters[] = "npdmfkvtl";
    int *whole[] = {&options.count, &options.period, &options.latency, &options.mute,
                    &options.fast};
    double *real[] = {&options.side, &options.speed, &options.seconds, &options.loss};

    for (int option; (option = getopt(argc, argv, "n:p:d:m:f:k:v:t:l:o:")) != -1;) {
        if (option == 'o') {
            options.output = optarg;
            continue;
        }

        char *end = NULL;
        const char *letter = strchr(letters, option);
        double value = letter ? strtod(optarg, &end) : NAN;
        if (!(value >= 0 && value <= 1e7) || *end)
            return false;
        if (letter - letters < 5)
            *whole[letter - letters] = (int)value;
        else
            *real[letter - letters - 5] = option == 'k' ? value * 1000 : value;
    }
    return optind == argc - 1 && options.count > 0 && options.period > 0;
}

int main(int argc, char **argv)
{
    if (!read_options(argc, argv)) {
        fputs(USAGE, stderr);
        return 2;
    }
    vehicles = calloc(options.count, sizeof *vehicles);
    if (!vehicles)
        abort();

    signal(SIGINT, interrupt);

    Gateway *gateway = gateway_new(argv[optind], options.count,
                                   2 * options.latency + 2 * options.period, send_payload);
    bool settled = run(gateway);
    printf("in all: %ld looks, %ld reports, %ld payloads, %ld lost, %ld stale\n", counts.looks,
           counts.reports, counts.payloads, counts.lost, counts.stale);
    gateway_free(gateway);
    return settled && (!options.output || write_positions()) ? 0 : 1;
}
