// SQL that takes geometry of any SRID to the page's.
import type pg from 'pg';
import type { Space } from './catalog.js';

/** The side, in metres, to which data with no SRID is scaled. */
const PLANE_SIDE = 5000;

/** The arguments of ST_TransScale that put data with no SRID at (0 0). They are chosen once, so that it stays put. */
let plane: string | undefined;

export function isPlaced(space: Space): boolean {
  return space.srid !== 0 || plane !== undefined;
}

export async function placePlane(db: pg.Client, tables: string[]): Promise<void> {
  if (plane !== undefined || tables.length === 0) return;
  const {
    rows: [found],
  } = await db.query<{ x: number; y: number; side: number }>(
    `
    SELECT (ST_XMin(box) + ST_XMax(box)) / 2 AS x, (ST_YMin(box) + ST_YMax(box)) / 2 AS y,
           greatest(ST_XMax(box) - ST_XMin(box), ST_YMax(box) - ST_YMin(box)) AS side
    FROM (SELECT ST_Extent(geom) FROM unnest($1::regclass[]) t, cmq.positions(t)) e (box)
    WHERE box IS NOT NULL`,
    [tables],
  );
  if (!found) return;
  const scale = found.side > 0 ? PLANE_SIDE / found.side : 1;
  plane ??= [-found.x, -found.y, scale, scale].join(', ');
}

export function onGlobe(space: Space, geom: string): string {
  if (space.srid === 4326) return geom;
  if (space.srid !== 0) return `ST_Transform(${geom}, 4326)`;
  return `ST_Transform(ST_SetSRID(ST_TransScale(${geom}, ${plane}), 3857), 4326)`;
}

export function inMetres(space: Space, center: string, radius: string): string {
  if (space.lonLat) return radius;
  return `CASE WHEN ${radius} IS NOT NULL THEN ST_Distance(${onGlobe(space, center)}::geography,
    ${onGlobe(space, `ST_Translate(${center}, 0, ${radius})`)}::geography, false) END`;
}

/** A lon/lat shape with short edges for its great circles, and in one piece across the antimeridian. */
export function alongGreatCircles(geom: string): string {
  return `(SELECT CASE WHEN ST_XMax(g) - ST_XMin(g) > 180 AND ST_XMax(s) - ST_XMin(s) <= 180 THEN s ELSE g END
           FROM CAST(ST_Segmentize(${geom}::geography, 50000) AS geometry) g, ST_ShiftLongitude(g) s)`;
}
