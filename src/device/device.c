/* The envelope of a payload, and the rules that all forms share. When in doubt, it reports. */
#include "cmq_device.h"
#include "wire.h"

#define UNGUIDED_INTERVAL 1000

/* Guidance from further in the future than this means that the device's clock is wrong. */
#define MOST_CLOCK_SKEW 60000

typedef struct Head {
    unsigned version, form;
    uint32_t seq, min_interval;
    int64_t issued_at, report_by;
} Head;

static bool never(CmqReader *body, const CmqPlace *place)
{
    (void)body;
    (void)place;
    return false;
}

static bool while_still(CmqReader *body, const CmqPlace *place)
{
    (void)body;
    return !place->moved;
}

static bool anywhere(CmqReader *body, const CmqPlace *place)
{
    (void)body;
    (void)place;
    return true;
}

static CmqAllows *const forms[CMQ_FORM_COUNT] = {
    [CMQ_FORM_PROBE] = never,
    [CMQ_FORM_MOVES] = while_still,
    [CMQ_FORM_INTERVAL] = anywhere,
    [CMQ_FORM_CIRCLE] = cmq_circle_allows,
    [CMQ_FORM_RECTANGLE] = cmq_rectangle_allows,
    [CMQ_FORM_GRID] = cmq_grid_allows,
    [CMQ_FORM_FENCES] = cmq_fences_allow,
    [CMQ_FORM_ROAD] = cmq_road_allows,
    [CMQ_FORM_CROSSINGS] = cmq_crossings_allow,
};

static CmqReader read_head(const uint8_t *payload, size_t size, Head *head)
{
    CmqReader reader = {payload, payload + size - CMQ_CHECK_SIZE, false};

    head->version = (unsigned)cmq_read_uint(&reader, 1);
    head->form = (unsigned)cmq_read_uint(&reader, 1);
    head->seq = (uint32_t)cmq_read_uint(&reader, 4);
    head->issued_at = (int64_t)cmq_read_uint(&reader, 6);
    head->min_interval = (uint32_t)cmq_read_uint(&reader, 4);
    head->report_by = (int64_t)cmq_read_uint(&reader, 6);
    return reader;
}

static bool is_usable(const uint8_t *payload, size_t size, Head *head)
{
    if (!payload || size < CMQ_HEAD_SIZE + CMQ_CHECK_SIZE || size > CMQ_DEVICE_CAPACITY)
        return false;

    CmqReader check = {payload + size - CMQ_CHECK_SIZE, payload + size, false};
    read_head(payload, size, head);
    return cmq_read_uint(&check, CMQ_CHECK_SIZE) == cmq_crc32(payload, size - CMQ_CHECK_SIZE) &&
           head->version == CMQ_WIRE_VERSION && head->form < CMQ_FORM_COUNT && forms[head->form];
}

/* By time first, since the numbers begin again when a table is guided anew. */
static bool is_stale(const CmqDevice *device, const Head *head)
{
    if (head->issued_at != device->issued_at)
        return head->issued_at < device->issued_at;
    return (uint32_t)(head->seq - device->seq) > UINT32_MAX / 2;
}

CmqTaken cmq_device_take(CmqDevice *device, const void *payload, size_t size)
{
    const uint8_t *bytes = payload;
    Head head;

    /* It may have been meant to replace the guidance in hand, so that must go too. */
    if (!is_usable(bytes, size, &head)) {
        device->size = 0;
        return CMQ_UNUSABLE;
    }
    if (is_stale(device, &head)) {
        device->owes = true;
        return CMQ_STALE;
    }
    for (size_t i = 0; i < size; i++)
        device->payload[i] = bytes[i];
    device->size = (uint16_t)size;
    device->seq = head.seq;
    device->issued_at = head.issued_at;
    device->min_interval = head.min_interval;
    device->unchecked = true;
    device->spent = false;
    return CMQ_TAKEN;
}

typedef struct Fix {
    double x, y;
    int64_t at;
} Fix;

typedef enum Verdict {
    FORBIDDEN,
    ALLOWED,
    UNCHANGED /* allowed, and a report from here would leave the guidance as it is */
} Verdict;

static Verdict judge(const CmqDevice *device, Fix fix, bool moved)
{
    Head head;
    CmqReader reader = read_head(device->payload, device->size, &head);
    CmqPlace place = {0, 0, 0, 0, ((double)fix.at - (double)head.issued_at) / 1000, moved};

    if (head.report_by != 0 && fix.at >= head.report_by)
        return FORBIDDEN;
    if (head.form >= CMQ_FORM_CIRCLE) {
        double origin_x = cmq_read_f64(&reader);
        double origin_y = cmq_read_f64(&reader);
        double scale_x = cmq_read_f32(&reader);
        double scale_y = cmq_read_f32(&reader);
        place.x = (fix.x - origin_x) * scale_x;
        place.y = (fix.y - origin_y) * scale_y;
        place.last_x = (device->reported_x - origin_x) * scale_x;
        place.last_y = (device->reported_y - origin_y) * scale_y;
    }

    bool at_origin = head.form >= CMQ_FORM_CIRCLE && place.x == 0 && place.y == 0;
    place.moved = moved && !(at_origin && device->unchecked);
    if (!forms[head.form](&reader, &place) || reader.broken)
        return FORBIDDEN;
    return at_origin ? UNCHANGED : ALLOWED;
}

/* These forms go by the last report, so they need no answer to one. */
static bool outlasts_reports(const CmqDevice *device)
{
    return device->payload[1] == CMQ_FORM_MOVES || device->payload[1] == CMQ_FORM_CROSSINGS;
}

/* Guidance that crossed a later report on its way holds only if it allows that report too. */
static void check_against_last_report(CmqDevice *device)
{
    Fix last = {device->reported_x, device->reported_y, device->reported_at};

    device->spent = !outlasts_reports(device) && judge(device, last, true) == FORBIDDEN;
    device->unchecked = false;
}

static bool is_too_soon(const CmqDevice *device, int64_t now)
{
    uint32_t interval = device->min_interval ? device->min_interval : UNGUIDED_INTERVAL;

    return device->has_reported && now >= device->reported_at &&
           (uint64_t)now - (uint64_t)device->reported_at < interval;
}

bool cmq_device_must_report(CmqDevice *device, double x, double y, int64_t now)
{
    Verdict verdict = FORBIDDEN;

    if (is_too_soon(device, now))
        return false;
    if (device->size > 0 && device->has_reported && now >= device->issued_at - MOST_CLOCK_SKEW) {
        if (device->unchecked)
            check_against_last_report(device);
        if (!device->spent)
            verdict =
                judge(device, (Fix){x, y, now}, x != device->reported_x || y != device->reported_y);
    }
    if (verdict != FORBIDDEN && !device->owes)
        return false;
    device->spent = verdict != UNCHANGED && !outlasts_reports(device);
    device->unchecked = device->owes = false;
    device->has_reported = true;
    device->reported_x = x;
    device->reported_y = y;
    device->reported_at = now;
    return true;
}

bool cmq_device_is_waiting(const CmqDevice *device)
{
    Head head;

    if (device->size == 0 || device->spent)
        return true;
    read_head(device->payload, device->size, &head);
    return head.report_by != 0 && device->reported_at >= head.report_by;
}
