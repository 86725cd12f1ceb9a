// What the page may change in the demo. Each is the SQL that a user would write.
import type pg from 'pg';
import type { LonLat } from '../protocol.js';
import { Refusal } from '../server/guard.js';
import type { Edit } from '../server/http.js';

const MAX_CORNERS = 200;

/** By query: the SQL that moves a centre to ($1 $2). $3 is the anchor's id, which a literal lacks. */
export const MOVES = new Map([
  ['nearest_taxis', 'UPDATE riders SET geom = ST_Point($1, $2, 4326) WHERE id = $3'],
  ['in_sight', 'UPDATE cameras SET geom = ST_Point($1, $2, 4326) WHERE id = $3'],
  ['near_station', "SELECT cmq.alter_query('near_station', center => ST_Point($1, $2, 4326)) WHERE $3::text IS NULL"],
]);

function lonLat(value: unknown): LonLat {
  const [lon, lat] = Array.isArray(value) ? (value as unknown[]) : [];
  if (typeof lon !== 'number' || typeof lat !== 'number' || Math.abs(lon) > 180 || Math.abs(lat) > 90) {
    throw new Refusal(400, 'a position must be a longitude and a latitude');
  }
  return [lon, lat];
}

async function moveCenter(db: pg.Pool, { query, anchor, to }: Record<string, unknown>): Promise<void> {
  const sql = typeof query === 'string' ? MOVES.get(query) : undefined;
  const isId = anchor === null || (typeof anchor === 'string' && !anchor.includes('\0'));
  if (sql === undefined || !isId || (await db.query(sql, [...lonLat(to), anchor])).rowCount === 0) {
    throw new Refusal(400, 'there is no such centre to move');
  }
}

async function addFence(db: pg.Pool, { corners }: Record<string, unknown>): Promise<void> {
  if (!Array.isArray(corners) || corners.length < 3 || corners.length > MAX_CORNERS) {
    throw new Refusal(400, `a fence needs from 3 to ${MAX_CORNERS} corners`);
  }
  const ring = corners.map(lonLat);
  const shape = JSON.stringify({ type: 'Polygon', coordinates: [[...ring, ring[0]]] });
  const {
    rows: [verdict],
  } = await db.query<{ problem: string | null }>(
    'SELECT cmq.shape_problem(ST_GeomFromGeoJSON($1::text), true, false) AS problem',
    [shape],
  );
  if (verdict?.problem) throw new Refusal(400, `that fence is not a valid shape: ${verdict.problem}`);
  await db.query(
    "INSERT INTO zones VALUES ('Fence ' || nextval('fence_numbers'), ST_GeomFromGeoJSON($1::text), true)",
    [shape],
  );
}

export function editsOf(db: pg.Pool): Map<string, Edit> {
  return new Map<string, Edit>([
    ['/move-center', (body) => moveCenter(db, body)],
    ['/add-fence', (body) => addFence(db, body)],
    ['/clear-fences', async () => void (await db.query('DELETE FROM zones WHERE drawn'))],
  ]);
}
