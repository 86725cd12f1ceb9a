// The SQL of each part of the picture.
import type { Part } from '../protocol.js';
import { type Catalog, isTooLarge, type QueryRow, type Space, type TableRow } from './catalog.js';
import { alongGreatCircles, inMetres, isPlaced, onGlobe } from './projection.js';

export const MAX_THINGS = 50_000;
const MAX_REGIONS = 1000;
const PATH_STEPS = 20;

/** Past this many metres, a circle on the globe is no longer one on the map. */
const ROUND_UP_TO = 50_000;

export interface Source {
  type: Part['type'];
  of: string;
  label: string;
  /** Gives one row, whose column `content` is the part's. */
  sql: string;
  values: string[];
  /** A change of this is a sign that the content has changed. */
  stamp: string;
}

/** Things, from a SELECT of id, geom and radius. */
function things(space: Space, rows: string): string {
  return `
    SELECT json_build_object(
      'points', coalesce(json_agg(json_build_array(id, round(ST_X(g) * 1e7) / 1e7, round(ST_Y(g) * 1e7) / 1e7, metres))
                         FILTER (WHERE point), '[]'),
      'shapes', coalesce(json_agg(json_build_array(id, ST_AsGeoJSON(g, 7)::json)) FILTER (WHERE NOT point), '[]')
    ) AS content
    FROM (SELECT id::text, ${onGlobe(space, 'geom')} AS g, ST_GeometryType(geom) = 'ST_Point' AS point,
                 ${inMetres(space, 'geom', 'radius::float8')} AS metres
          FROM (${rows}) r (id, geom, radius) WHERE NOT ST_IsEmpty(geom) LIMIT ${MAX_THINGS}) t`;
}

/** A guided device is shown with the circle that it holds, and any other object with the server's own. */
function regions(table: TableRow): string {
  if (table.mailbox !== null) {
    return `SELECT object_id, center, radius FROM ${table.mailbox} WHERE radius > 0 ORDER BY 1 LIMIT ${MAX_REGIONS}`;
  }
  return `SELECT id, center, radius
          FROM (SELECT id FROM cmq.positions($1) WHERE ST_Dimension(geom) = 0 LIMIT ${MAX_REGIONS}) p,
               cmq.safe_region($1, id)
          WHERE radius > 0`;
}

function anchors(space: Space): string {
  const curved = (geom: string): string => (space.lonLat ? alongGreatCircles(geom) : geom);
  const reach = `ST_Buffer(geom${space.lonLat ? '::geography' : ''}, distance, 16)::geometry`;
  return `
    SELECT anchor_id, drawn.* FROM cmq.anchors($1),
      LATERAL (SELECT ST_GeometryType(geom) = 'ST_Point' AS point) p,
      LATERAL (SELECT point AND ${space.lonLat ? `distance < ${ROUND_UP_TO}` : 'true'} AS round) r,
      LATERAL (SELECT CASE WHEN geodesic AND NOT point THEN ${curved('geom')} ELSE geom END,
                      CASE WHEN round THEN distance END
               UNION ALL
               SELECT ${curved(reach)}, NULL WHERE distance > 0 AND NOT round) drawn`;
}

/** The coming arrivals, and where those objects are predicted to go on the way. */
function forecast(query: QueryRow, withPaths: boolean): string {
  return `
    WITH clock AS MATERIALIZED (
      SELECT ${query.clock === 'data' ? 'cmq.predicted_until($1)' : 'now()'} AS now, $1::regclass AS objects),
    coming AS (
      SELECT to_jsonb(f) ->> 'anchor_id' AS anchor, object_id::text AS id, lower(during) - now AS wait
      FROM ${query.forecast} f, clock WHERE upper(during) IS NULL OR upper(during) >= now
      ORDER BY 3, 1, 2 LIMIT 500),
    paths AS (
      SELECT p.id, json_agg(json_build_array(ST_X(g), ST_Y(g)) ORDER BY step) AS path
      FROM clock, (SELECT max(wait) FROM coming) w (span), generate_series(1, ${withPaths ? PATH_STEPS : 0}) step,
           cmq.positions(objects, now + span * step / ${PATH_STEPS}) p,
           LATERAL (SELECT ${onGlobe(query, 'ST_Centroid(p.geom)')}) x (g)
      WHERE span > '0' AND p.id IN (SELECT id FROM coming) GROUP BY p.id)
    SELECT json_build_object(
      'arrivals', ARRAY(SELECT json_build_array(anchor, id, greatest(0, ceil(extract(epoch FROM wait)))) FROM coming),
      'paths', ARRAY(SELECT json_build_array(id, path) FROM paths)) AS content`;
}

function tableSources(table: TableRow, space: Space): Source[] {
  const { table: of } = table;
  const stamp = `${table.fixes} ${table.objects}`;
  return [
    {
      type: 'objects',
      of,
      label: `The objects of ${of}`,
      stamp,
      values: [of],
      sql: things(space, 'SELECT id, geom, NULL FROM cmq.positions($1)'),
    },
    {
      type: 'regions',
      of,
      label: `The safe regions of ${of}`,
      stamp: `${stamp} ${table.payloads}`,
      values: table.mailbox === null ? [of] : [],
      sql: things(space, regions(table)),
    },
  ];
}

function querySources(query: QueryRow, isCheap: (table: string) => boolean): Source[] {
  const { key: of, name } = query;
  const stamp = String(query.lastSeq);
  const sources: Source[] = [
    { type: 'anchors', of, label: `The anchors of ${name}`, stamp, values: [name], sql: things(query, anchors(query)) },
  ];
  if (query.kind === 'surrounders' && !isTooLarge(query)) {
    sources.push({
      type: 'sectors',
      of,
      label: `The sectors of ${name}`,
      stamp,
      values: [name],
      sql: things(query, 'SELECT object_id, geom, NULL FROM cmq.sectors($1)'),
    });
  }
  if (query.forecast !== null) {
    sources.push({
      type: 'forecast',
      of,
      label: `The forecast of ${name}`,
      stamp: '',
      values: [query.objects],
      sql: forecast(query, isCheap(query.objects)),
    });
  }
  return sources;
}

/** `isCheap` tells whether a table's positions can be read many times over, as a path needs. */
export function sourcesOf({ queries, tables, networks }: Catalog, isCheap: (table: string) => boolean): Source[] {
  return [
    ...tables.flatMap((table) => {
      const query = queries.filter(isPlaced).find(({ objects }) => objects === table.table);
      return query ? tableSources(table, query) : [];
    }),
    ...queries.filter(isPlaced).flatMap((query) => querySources(query, isCheap)),
    ...networks
      .filter(isPlaced)
      .map((network): Source => ({
        type: 'roads',
        of: network.edges,
        label: `The roads of ${network.edges}`,
        stamp: '',
        values: [],
        sql: things(network, `SELECT NULL, ${network.line}::geometry, NULL FROM ${network.edges}`),
      })),
  ];
}
