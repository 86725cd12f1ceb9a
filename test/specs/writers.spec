# Writers do not wait for each other, or for the worker, and no event is lost to a late commit.

setup
{
    CREATE TABLE v (id text PRIMARY KEY, geom geometry(Point, 4326));
    INSERT INTO v SELECT unnest(ARRAY['a', 'b', 'c', 'd']), ST_Point(10.02, 50.005, 4326);
    CREATE PROCEDURE enter(who text) LANGUAGE sql
    AS 'UPDATE v SET geom = ST_Point(10.005, 50.005, 4326) WHERE id = who';
    CREATE PROCEDURE leave(who text) LANGUAGE sql
    AS 'UPDATE v SET geom = ST_Point(10.02, 50.005, 4326) WHERE id = who';
    CREATE TABLE place (seq bigint);
    INSERT INTO place VALUES (0);
    CREATE FUNCTION poll(query text) RETURNS TABLE (seq bigint, kind text, cause text, object_id text) LANGUAGE plpgsql AS $$
    BEGIN
        PERFORM cmq.sync(query);
        RETURN QUERY EXECUTE format('SELECT e.seq, kind, cause, object_id FROM %s_events e, place p WHERE e.seq > p.seq ORDER BY 1', query);
        UPDATE place SET seq = (SELECT last_seq FROM cmq.queries WHERE name = query);
    END $$;
    SELECT FROM cmq.watch_within('q', 'v', area => ST_MakeEnvelope(10, 50, 10.01, 50.01, 4326));
}

teardown
{
    SET client_min_messages = warning;
    DROP TABLE v, place CASCADE;
    DROP ROUTINE enter, leave, poll;
}

session t1
setup { BEGIN; }
step t1_a { CALL enter('a'); }
step t1_b { CALL enter('b'); }
step t1_commit { COMMIT; }

session t2
setup { BEGIN; }
step t2_c { CALL enter('c'); }
step t2_d { CALL enter('d'); }
step t2_a_leaves { CALL leave('a'); }
step t2_commit { COMMIT; }

session reader
step poll { SELECT * FROM poll('q'); }
step watch { SELECT cmq.watch_near('later', 'v', 10, center => ST_Point(10.005, 50.005, 4326)); }
step poll_later { SELECT * FROM poll('later'); }

# Case 7: an open transaction holds up no other's events, and its own are read once it commits.
permutation t1_a t2_c t2_commit poll t1_commit poll

# Case 8: interleaved writers both commit.
permutation t1_a t2_c t1_b t2_d t1_commit t2_commit poll

# The writes of one row keep their order, although the second writer began first.
permutation t2_c t1_a t2_a_leaves t1_commit t2_commit poll

# Registering waits for a writer, and then sees its row.
permutation t2_commit t1_a watch t1_commit poll_later
