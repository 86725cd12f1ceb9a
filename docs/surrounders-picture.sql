-- Draws surrounders.svg from a real result. It reads buildings as CSV (id, wkt) from standard input:
--   gzip -dc buildings_monaco.csv.gz | scripts/with-server.sh psql -XqAt -f docs/surrounders-picture.sql
\set ON_ERROR_STOP on
\o /dev/null
CREATE EXTENSION continuous_mq CASCADE;
CREATE TABLE buildings (id text PRIMARY KEY, geom geometry(Geometry, 4326));
\copy buildings FROM pstdin (FORMAT csv, HEADER)
\set center 'SRID=4326;POINT(7.4188 43.7322)'
SELECT cmq.watch_surrounders('seen', 'buildings', center => :'center', max_distance => 120);
SELECT cmq.sync();
\o

WITH layers (layer, style, geom) AS (
    SELECT 1, CASE WHEN id IN (SELECT object_id FROM seen) THEN 'seen' ELSE 'hidden' END, geom
    FROM buildings WHERE ST_DWithin(geom::geography, :'center', 220)
    UNION ALL
    SELECT 2, CASE WHEN object_id IS NULL THEN 'open' ELSE 'closed' END, geom FROM cmq.sectors('seen'))
SELECT concat_ws(E'\n',
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="-170 -130 340 260" width="816" height="624">',
    '<style>path{stroke-width:.25;fill-rule:evenodd;stroke-linejoin:round}',
    '.hidden{fill:#e4e4e4;stroke:#aaa}.seen{fill:#5b6b7c;stroke:#fff}',
    '.closed{fill:#ffd98a;stroke:#c77f00}.open{fill:#b9e0f7;stroke:#3d8fc4}</style>',
    '<rect x="-170" y="-130" width="340" height="260" fill="#fff"/>',
    string_agg(format('<path class="%s" d="%s"/>', style, ST_AsSVG(ST_Transform(geom,
        format('+proj=aeqd +ellps=WGS84 +lon_0=%s +lat_0=%s', ST_X(:'center'), ST_Y(:'center'))), 0, 1)), E'\n' ORDER BY layer),
    '<circle r="2" fill="#c00"/>',
    '<rect x="88" y="121" width="82" height="9" fill="#fff"/>',
    '<text x="168" y="127.5" font-size="5" font-family="sans-serif" text-anchor="end">© OpenStreetMap contributors</text>',
    '</svg>')
FROM layers;
