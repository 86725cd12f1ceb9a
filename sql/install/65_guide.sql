-- A guide is a query with no anchors and no event table. Its result table is the mailbox.

CREATE TABLE cmq._protocols (
    protocol text PRIMARY KEY,
    needs_speed boolean NOT NULL,
    predicts boolean NOT NULL,  -- it serves a table tracked with predict, and no other
    arguments text[] NOT NULL   -- beside those of every protocol
);
COMMENT ON TABLE cmq._protocols IS 'The device protocols. The install script fills it.';

INSERT INTO cmq._protocols VALUES
    ('interval', true, false, '{}'),
    ('circle', false, false, '{}'),
    ('rectangle', false, false, '{}'),
    ('adaptive', true, false, '{spares}'),
    ('grid', true, false, '{cell_size,level}'),
    ('fences', false, false, '{}');

CREATE FUNCTION cmq._guide_counters(table_id integer, OUT pending_probes bigint, OUT probes bigint,
                                    OUT timeouts bigint, OUT speeding bigint)
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_guide_counters';
COMMENT ON FUNCTION cmq._guide_counters IS 'The counters of a tracked table''s guide, from shared memory.';

CREATE FUNCTION cmq._take_destination(caller oid, table_id integer, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    key jsonb := cmq._capture_column(table_id, args ->> 'destination_column', 'wkb', 'destination_column');
BEGIN
    IF args ? 'destination_column' THEN
        UPDATE cmq._tables SET spec = cmq._set(spec, 'destination_key', key) WHERE id = table_id;
        PERFORM cmq._check_readable(caller, table_id, ARRAY[key #>> '{}']);
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._take_destination IS 'Takes the argument destination_column of cmq.track. cmq._install must follow.';

CREATE FUNCTION cmq._guide_of(table_id integer) RETURNS cmq._queries
STABLE LANGUAGE sql AS $$
    SELECT q FROM cmq._queries q WHERE objects = table_id AND kind = 'guide'
$$;
COMMENT ON FUNCTION cmq._guide_of IS 'The catalog row of a tracked table''s guide, if it has one.';

-- src/pg/publish/mailbox.c keeps to the same rule when privileges change later.
CREATE FUNCTION cmq._check_shown(reader oid, q cmq._queries) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    a cmq._tables := cmq._table_of(q.anchors);
    owner name := pg_get_userbyid(reader);
BEGIN
    IF q.spec ?| '{literal,window}' AND NOT has_table_privilege(reader, q.result, 'SELECT') THEN
        PERFORM cmq._fail('insufficient_privilege',
            format('guidance would show role "%s" the literal of continuous query "%s"', owner, cmq._name(q.result)),
            'That role owns the mailbox. Grant it SELECT on the result, for a new query by ALTER DEFAULT PRIVILEGES, '
            'or put the anchor in a table that it may read.');
    END IF;
    IF a.id IS NOT NULL THEN
        PERFORM cmq._check_readable(reader, a.id, ARRAY(SELECT cmq._keys(q.spec)) || (a.spec ->> 'destination_key'));
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._check_shown IS 'Refuses a query whose anchors a mailbox would show to an owner that may not read them.';

CREATE FUNCTION cmq._check_guidable(table_id integer) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    g cmq._queries := cmq._guide_of(table_id);
    t cmq._tables := cmq._table_of(table_id);
    predicts boolean := EXISTS (SELECT FROM cmq._protocols p WHERE protocol = g.spec ->> 'protocol' AND p.predicts);
BEGIN
    IF g.id IS NULL THEN
        RETURN;
    END IF;
    IF g.spec ? 'protocol' AND predicts <> coalesce((t.spec ->> 'predict')::boolean, false) THEN
        PERFORM cmq._fail('feature_not_supported',
            format('protocol "%s" cannot guide table "%s" %s predict', coalesce(g.spec ->> 'protocol', 'auto'),
                   cmq._name(t.relation), CASE WHEN predicts THEN 'without' ELSE 'with' END),
            'Protocol ''road'' is for tables tracked with predict => true, and the others are for those without.');
    END IF;
    PERFORM cmq._fail('feature_not_supported',
                      format('guided table "%s" cannot have a query %s', cmq._name(t.relation), obstacle),
                      format('Guidance serves within, near and nearest queries by where each device is. Do without "%s", or without the guide.',
                             cmq._name(q.result)))
    FROM cmq._queries q,
         LATERAL (SELECT CASE WHEN q.kind NOT IN ('within', 'near', 'nearest') THEN 'of kind ' || q.kind
                              WHEN predicts THEN NULL
                              WHEN (q.spec ->> 'crossings')::boolean THEN 'with crossings'
                              WHEN q.spec ? 'along' THEN 'with along' END) AS x (obstacle)
    WHERE q.objects = table_id AND q.events IS NOT NULL AND obstacle IS NOT NULL;

    PERFORM cmq._check_shown(cmq._owner(g.result), q) FROM cmq._queries q JOIN cmq._states s USING (id)
    WHERE q.objects = table_id AND q.events IS NOT NULL AND s.state IN ('starting', 'live');
END
$$;
COMMENT ON FUNCTION cmq._check_guidable IS 'Refuses a guide and a query or setting whose promises cannot both be kept.';

CREATE FUNCTION cmq._check_guide_ranges(spec jsonb) RETURNS void
LANGUAGE sql AS $$
    SELECT cmq._require((spec ->> name)::float8 BETWEEN low AND high, format('argument "%s" is out of range', name), hint)
    FROM (VALUES ('speed_bound', 1e-12::float8, 1e12::float8, 'Give the greatest speed of any device, in distance units a second.'),
                 ('acceleration_bound', 1e-12, 1e12, 'Give the greatest change of velocity in a second.'),
                 ('max_radius', 1e-9, 1e7, 'Give a distance above 0, and of 10,000,000 at most.'),
                 ('cell_size', 1e-9, 1e7, 'Give a distance above 0, and of 10,000,000 at most.'),
                 ('delay', 0, 86400, 'Give an interval of a day at most.'),
                 ('min_interval', 0.001, 86400, 'Give an interval from a millisecond to a day.'),
                 ('max_interval', coalesce((spec ->> 'min_interval')::float8, 1), 1e9, 'Give an interval no shorter than min_interval.'),
                 ('probe_timeout', greatest((spec ->> 'delay')::float8, 0.001), 1e9, 'Give an interval above 0, and no shorter than delay.'),
                 ('max_payload', 100, 1500, 'Give a number of bytes from 100 to 1500.'),
                 ('spares', 0, 10000, 'Give a number from 0 to 10000.'),
                 ('level', 1, 31, 'Give a number from 1 to 31.')) AS x (name, low, high, hint)
    WHERE spec ? name
$$;
COMMENT ON FUNCTION cmq._check_guide_ranges IS 'Refuses a number in a guide''s spec that makes no sense.';

CREATE FUNCTION cmq._guide_spec(spec jsonb, args jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    p cmq._protocols;
BEGIN
    spec := cmq._take(spec, args, 'protocol', 'confirm', 'max_payload', 'spares', 'level');
    spec := cmq._take_amounts(spec, args, 'speed_bound', 'acceleration_bound', 'max_radius', 'cell_size');
    spec := cmq._take_spans(spec, args, 'delay', 'min_interval', 'max_interval', 'probe_timeout');
    IF NOT spec ? 'probe_timeout' AND (spec ->> 'delay')::float8 > 15 THEN
        spec := spec || jsonb_build_object('probe_timeout', 2 * (spec ->> 'delay')::float8);
    END IF;
    PERFORM cmq._check_guide_ranges(spec);

    SELECT * INTO p FROM cmq._protocols WHERE protocol = spec ->> 'protocol';
    PERFORM cmq._require(p.protocol IS NOT NULL OR NOT spec ? 'protocol', format('protocol "%s" does not exist', spec ->> 'protocol'),
                         format('Give one of %s, or none to have it chosen.', string_agg(protocol, ', ' ORDER BY protocol)))
    FROM cmq._protocols;
    PERFORM cmq._require(spec ? 'speed_bound' OR p.needs_speed IS NOT TRUE, format('protocol "%s" needs speed_bound', p.protocol),
                         'Give the greatest speed of any device, in distance units a second.');
    PERFORM cmq._require(spec ? 'speed_bound' OR NOT spec ? 'acceleration_bound', 'argument "acceleration_bound" needs speed_bound',
                         'Give the greatest speed of any device, in distance units a second.');
    PERFORM cmq._require(false, format('argument "%s" needs protocol "%s"', name, other.protocol),
                         'Name that protocol, or leave the argument out.')
    FROM cmq._protocols other, unnest(other.arguments) name
    WHERE args ->> name IS NOT NULL AND other.protocol IS DISTINCT FROM p.protocol;
    RETURN spec;
END
$$;
COMMENT ON FUNCTION cmq._guide_spec IS 'A guide''s spec, changed by the arguments of cmq.guide.';

CREATE FUNCTION cmq._lock_for_guide(caller oid, args jsonb) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
    objects regclass := cmq._required(args, 'objects');
BEGIN
    IF NOT pg_has_role(caller, cmq._owner(objects), 'USAGE') THEN
        PERFORM cmq._fail('insufficient_privilege', format('must be owner of table "%s"', cmq._name(objects)),
                          'Guidance bears on every query of a table, and tells devices where their anchors are.');
    END IF;
    PERFORM cmq._lock(caller, objects);
    RETURN objects;
END
$$;
COMMENT ON FUNCTION cmq._lock_for_guide IS 'The caller''s own table, with its writers kept out.';

CREATE FUNCTION cmq._create_mailbox(caller oid, t cmq._tables) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
    mailbox regclass := cmq._create_table(caller,
        (SELECT nspname FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = t.relation),
        cmq._sibling_name(cmq._name(t.relation), '_guidance'),
        format('(object_id %s PRIMARY KEY, seq bigint NOT NULL, issued_at timestamptz NOT NULL, probe boolean NOT NULL,
                 center %s, radius float8, region %2$s, report_by timestamptz, payload bytea NOT NULL, protocol text NOT NULL)',
               cmq._id_type(t.id), cmq._gis('geometry')));
BEGIN
    PERFORM cmq._run_as(caller, format('CREATE INDEX ON %s (seq)', mailbox));
    RETURN mailbox;
END
$$;
COMMENT ON FUNCTION cmq._create_mailbox IS 'Creates the mailbox beside a tracked table.';

CREATE FUNCTION cmq._guide(caller oid, args jsonb) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
    objects regclass := cmq._lock_for_guide(caller, args);
    t cmq._tables;
    q cmq._queries;
    before jsonb;
BEGIN
    PERFORM cmq._track_both(caller, objects, NULL, NULL);
    t := cmq._tracked(objects);
    q := cmq._guide_of(t.id);
    before := q.spec;

    -- The engine counts time from PostgreSQL's epoch, and devices from Unix's.
    q.spec := cmq._guide_spec(coalesce(before, jsonb_build_object('kind', 'guide', 'objects', t.id, 'epoch', 946684800)), args);
    IF q.id IS NULL THEN
        q.id := nextval('cmq._ids');
        q.kind := 'guide';
        q.objects := t.id;
        q.result := cmq._create_mailbox(caller, t);
    END IF;
    IF q.spec IS DISTINCT FROM before OR (SELECT state = 'failed' FROM cmq._states WHERE id = q.id) THEN
        PERFORM cmq._start(q, 'initial');
    END IF;
    RETURN q.result;
END
$$;
COMMENT ON FUNCTION cmq._guide IS 'Carries out cmq.guide.';

CREATE FUNCTION cmq.guide(
    objects regclass,
    protocol text DEFAULT cmq.unchanged(NULL::text),
    speed_bound float8 DEFAULT cmq.unchanged(NULL::float8),
    acceleration_bound float8 DEFAULT cmq.unchanged(NULL::float8),
    delay interval DEFAULT cmq.unchanged(NULL::interval),
    min_interval interval DEFAULT cmq.unchanged(NULL::interval),
    probe_timeout interval DEFAULT cmq.unchanged(NULL::interval),
    max_interval interval DEFAULT cmq.unchanged(NULL::interval),
    confirm boolean DEFAULT cmq.unchanged(NULL::boolean),
    max_radius float8 DEFAULT cmq.unchanged(NULL::float8),
    max_payload integer DEFAULT cmq.unchanged(NULL::integer),
    spares integer DEFAULT cmq.unchanged(NULL::integer),
    cell_size float8 DEFAULT cmq.unchanged(NULL::float8),
    level integer DEFAULT cmq.unchanged(NULL::integer)
) RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.guide IS 'Keeps a mailbox that tells each device when to report, or changes the settings that the call names.';

CREATE FUNCTION cmq._unguide(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    objects regclass := cmq._lock_for_guide(caller, args);
    q cmq._queries := cmq._guide_of((SELECT id FROM cmq._tables WHERE relation = objects));
BEGIN
    IF q.id IS NULL THEN
        PERFORM cmq._fail('object_not_in_prerequisite_state', format('table "%s" is not guided', cmq._name(objects)),
                          'The view cmq.guides lists those that are.');
    END IF;
    PERFORM cmq._fail('dependent_objects_still_exist', format('cannot drop "%s" while it is tracked', cmq._name(q.result)),
                      'Remove the queries on it and untrack it first.')
    FROM cmq._tables WHERE relation = q.result;
    PERFORM cmq._end(q);
    PERFORM cmq._run_as(caller, format('DROP TABLE %s', q.result));
END
$$;
COMMENT ON FUNCTION cmq._unguide IS 'Carries out cmq.unguide.';

CREATE FUNCTION cmq.unguide(objects regclass) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.unguide IS 'Stops guiding a table''s devices, and drops its mailbox.';
