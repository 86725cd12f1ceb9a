import type { Geometry, Position } from 'geojson';
import type { LonLat } from '../protocol.js';

export function boxOf(positions: Position[]): [LonLat, LonLat] {
  const [low, high]: [LonLat, LonLat] = [
    [Infinity, Infinity],
    [-Infinity, -Infinity],
  ];
  for (const [lon = 0, lat = 0] of positions) {
    [low[0], low[1]] = [Math.min(low[0], lon), Math.min(low[1], lat)];
    [high[0], high[1]] = [Math.max(high[0], lon), Math.max(high[1], lat)];
  }
  return [low, high];
}

export function positionsOf(geometry: Geometry): Position[] {
  if (geometry.type === 'GeometryCollection') return geometry.geometries.flatMap(positionsOf);
  let nested: unknown[] = [geometry.coordinates];
  while (Array.isArray((nested[0] as unknown[] | undefined)?.[0])) nested = nested.flat();
  return nested as Position[];
}

/** The box to show, which crosses the antimeridian if that makes it narrower. */
export function narrowestBox(places: LonLat[]): [LonLat, LonLat] {
  const from = (west: number): [LonLat, LonLat] =>
    boxOf(places.map(([lon, lat]) => [west + ((lon - west + 720) % 360), Math.max(-85, Math.min(85, lat))]));
  const width = ([low, high]: [LonLat, LonLat]): number => high[0] - low[0];
  const [usual, pacific] = [from(-180), from(0)];
  return width(pacific) < width(usual) - 1 ? pacific : usual;
}
