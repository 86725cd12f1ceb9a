// What the server and the page say to each other. Ids are always text, and coordinates WGS 84.
import type { FeatureCollection, Geometry } from 'geojson';

export type LonLat = [lon: number, lat: number];

export interface Settings {
  database: string;
  basemap: string | null;
  /** Only the demo has scenery, and only it takes edits. */
  demo: { scenery: FeatureCollection; home: [LonLat, LonLat]; draggable: string[] } | null;
}

export interface Query {
  /** Differs for a query that is registered anew, and for another run of the server. */
  key: string;
  name: string;
  kind: string;
  objects: string;
  state: string;
  error: string | null;
  anchors: number;
  pairs: number;
}

export interface Counters {
  table: string;
  objects: number;
  fixes: number;
  hits: number;
  /** Of a guided table: the rows written to its mailbox, and the seconds between unguided reports. */
  payloads: number | null;
  interval: number | null;
}

export interface Pair {
  anchor: string | null;
  object: string | null;
  rank: number | null;
}

export interface QueryEvent extends Pair {
  seq: number;
  at: number;
  kind: string;
  cause: string;
}

export interface Things {
  points: [id: string | null, ...LonLat, metres: number | null][];
  shapes: [id: string | null, Geometry][];
}

export interface Forecast {
  arrivals: [anchor: string | null, object: string, seconds: number][];
  paths: [object: string, LonLat[]][];
}

/** A part of the picture. It is `of` a table's name, or of a query's key. */
export type Part =
  | { type: 'objects' | 'regions' | 'roads' | 'anchors' | 'sectors'; of: string; content: Things }
  | { type: 'forecast'; of: string; content: Forecast };

export type Status = { type: 'status'; at: number; queries: Query[]; counters: Counters[]; notices: string[] };

/** With a snapshot, the events are those that led up to it. */
export type Result = { type: 'result'; of: string; seq: number; snapshot?: Pair[]; events: QueryEvent[] };

export type Message = Status | Result | Part | { type: 'outage'; reason: string };
