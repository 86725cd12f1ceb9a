// An invented town, the same each time: a bent grid of streets, a river, parks and buildings.
import type { Feature, FeatureCollection, Geometry } from 'geojson';
import type { LonLat } from '../protocol.js';

/** A place on the unbent grid, in blocks east and north of the middle. */
export type Spot = [u: number, v: number];

export interface Junction {
  id: number;
  spot: Spot;
  exits: Exit[];
}

export interface Exit {
  road: number;
  to: Junction;
  metres: number;
}

export interface Town {
  junctions: Map<string, Junction>;
  roads: { id: number; source: number; target: number; geom: Geometry }[];
  buildings: Geometry[];
  scenery: FeatureCollection;
}

const BLOCK = 100;
const [WEST_TO_EAST, SOUTH_TO_NORTH] = [16, 11];
const [LON, LAT] = [-30, 40]; // in mid-ocean, so that no real map contradicts it
const [METRES_EAST, METRES_NORTH] = [85_394, 111_035];
const AVENUE_EVERY = 3;

/** The river fills this row of blocks. */
const RIVER = -3;
const PARKS: [Spot, Spot][] = [
  [
    [-9, 3],
    [-6, 5],
  ],
  [
    [6, -6],
    [8, -3],
  ],
  [
    [9, 6],
    [11, 8],
  ],
  [
    [-5, -8],
    [-3, -6],
  ],
];

/** A square with a few pavilions, where a camera has something to see. */
const SQUARE: [Spot, Spot] = [
  [0, 0],
  [3, 3],
];

let seed = 7;

/** Park and Miller's generator. */
export function random(): number {
  seed = (seed * 48_271) % 2_147_483_647;
  return seed / 2_147_483_647;
}

export function range(from: number, to: number): number[] {
  return Array.from({ length: to - from + 1 }, (_, i) => from + i);
}

export function place([u, v]: Spot): LonLat {
  const east = u + 0.45 * Math.sin(v / 3.1) - 0.12 * v;
  const north = v + 0.8 * Math.sin(u / 3.6 + 0.6) + 0.1 * u;
  return [LON + (east * BLOCK) / METRES_EAST, LAT + (north * BLOCK) / METRES_NORTH];
}

export function offset([lon, lat]: LonLat, to: LonLat): [east: number, north: number] {
  return [(to[0] - lon) * METRES_EAST, (to[1] - lat) * METRES_NORTH];
}

export function point(spot: Spot): Geometry {
  return { type: 'Point', coordinates: place(spot) };
}

export function polygon(spots: Spot[]): Geometry {
  return { type: 'Polygon', coordinates: [[...spots, ...spots.slice(0, 1)].map(place)] };
}

function box([west, south]: Spot, [east, north]: Spot, inset: number): Geometry {
  const steps = Math.ceil(east - west);
  const along = range(0, steps).map((i) => west + inset + ((east - west - 2 * inset) * i) / steps);
  return polygon([
    ...along.map((u): Spot => [u, south + inset]),
    ...along.reverse().map((u): Spot => [u, north - inset]),
  ]);
}

function isInTown([u, v]: Spot): boolean {
  return Math.abs(u / (WEST_TO_EAST + 0.5)) ** 3 + Math.abs(v / (SOUTH_TO_NORTH + 0.5)) ** 3 < 1;
}

function isOpenGround([u, v]: Spot): boolean {
  return [...PARKS, SQUARE].some(([[west, south], [east, north]]) => u > west && u < east && v > south && v < north);
}

/** Avenues are never broken, so buses can rely on them, and they alone bridge the river. */
function kindOfRoad([u, v]: Spot, eastwards: boolean): 'avenue' | 'street' | null {
  if ((eastwards ? v : u) % AVENUE_EVERY === 0) return 'avenue';
  const middle: Spot = eastwards ? [u + 0.5, v] : [u, v + 0.5];
  return (!eastwards && v === RIVER) || isOpenGround(middle) || random() < 0.07 ? null : 'street';
}

function scenic(kind: string, geometry: Geometry): Feature {
  return { type: 'Feature', properties: { kind }, geometry };
}

function addRoad(town: Town, from: Junction, eastwards: boolean): void {
  const [u, v] = from.spot;
  const to = town.junctions.get(String(eastwards ? [u + 1, v] : [u, v + 1]));
  const kind = kindOfRoad(from.spot, eastwards);
  if (!to || !kind) return;

  const id = town.roads.length + 1;
  const geom: Geometry = { type: 'LineString', coordinates: [place(from.spot), place(to.spot)] };
  const metres = Math.hypot(...offset(place(from.spot), place(to.spot)));
  town.roads.push({ id, source: from.id, target: to.id, geom });
  from.exits.push({ road: id, to, metres });
  to.exits.push({ road: id, to: from, metres });
  if (kind === 'avenue') town.scenery.features.push(scenic(kind, geom));
}

function buildingsOf([u, v]: Spot): Geometry[] {
  const middle: Spot = [u + 0.5, v + 0.5];
  if (v === RIVER || isOpenGround(middle) || !isInTown([middle[0] * 1.05, middle[1] * 1.05])) return [];
  const [cutU, cutV] = [u + 0.35 + random() * 0.3, v + 0.35 + random() * 0.3];
  const lots: [Spot, Spot][] = [
    [
      [u + 0.08, v + 0.08],
      [cutU, cutV],
    ],
    [
      [cutU, v + 0.08],
      [u + 0.92, cutV],
    ],
    [
      [u + 0.08, cutV],
      [cutU, v + 0.92],
    ],
    [
      [cutU, cutV],
      [u + 0.92, v + 0.92],
    ],
  ];
  return lots.filter(() => random() < 0.8).map(([from, to]) => box(from, to, 0.03 + random() * 0.04));
}

function pavilions(): Geometry[] {
  const spots: Spot[] = [
    [0.6, 0.8],
    [1.7, 0.45],
    [2.4, 1.3],
    [2.05, 2.3],
    [0.75, 2.1],
  ];
  return spots.map(([u, v]) => box([u - 0.13, v - 0.1], [u + 0.13, v + 0.1], 0));
}

export function buildTown(): Town {
  const spots = range(-WEST_TO_EAST, WEST_TO_EAST)
    .flatMap((u) => range(-SOUTH_TO_NORTH, SOUTH_TO_NORTH).map((v): Spot => [u, v]))
    .filter(isInTown);
  const river = box([-WEST_TO_EAST * 3, RIVER], [WEST_TO_EAST * 3, RIVER + 1], 0.12);
  const town: Town = {
    junctions: new Map(spots.map((spot, id) => [String(spot), { id, spot, exits: [] }])),
    roads: [],
    buildings: [...spots.flatMap(buildingsOf), ...pavilions()],
    scenery: {
      type: 'FeatureCollection',
      features: [scenic('water', river), ...PARKS.map(([from, to]) => scenic('park', box(from, to, 0.1)))],
    },
  };
  for (const junction of town.junctions.values())
    for (const eastwards of [true, false]) addRoad(town, junction, eastwards);
  return town;
}
