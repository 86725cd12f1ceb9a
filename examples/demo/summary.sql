\echo 'The result tables now:'
SELECT anchor_id AS zone, object_id AS van FROM in_zone ORDER BY 1, 2;
SELECT rank, object_id AS van FROM nearest_to_1 ORDER BY rank;
SELECT name, last_seq AS events, (SELECT count(*) FROM cmq.verify(name)) AS differences_from_postgis
FROM cmq.queries ORDER BY name;
