// All that the page knows of the database.
import type { Geometry } from 'geojson';
import type { Forecast, LonLat, Pair, Part, Query, QueryEvent, Result, Things } from '../protocol.js';
import { boxOf, positionsOf } from './boxes.js';
import { type Dots, moveDots } from './dots.js';

const COLOURS = ['#34d399', '#f472b6', '#a78bfa', '#fbbf24', '#fb923c', '#38bdf8', '#a3e635', '#f87171'];

/** A line or a polygon. Its label, and any line to it, go to its `middle`. */
export interface Shape {
  id: string | null;
  geometry: Geometry;
  box: [LonLat, LonLat];
  middle: LonLat;
}

export interface Layer {
  dots: Dots;
  shapes: Shape[];
  byId: Map<string | null, Shape>;
}

export interface Watched {
  query: Query;
  colour: string;
  visible: boolean;
  /** The last event that `pairs` takes account of. */
  seq?: number;
  pairs: Map<string, Pair>;
  forecast?: Forecast;
}

type LayerType = Exclude<Part['type'], 'forecast'>;

function shapeOf([id, geometry]: Things['shapes'][number]): Shape {
  const box = boxOf(positionsOf(geometry));
  return { id, geometry, box, middle: [(box[0][0] + box[1][0]) / 2, (box[0][1] + box[1][1]) / 2] };
}

function keyOf({ anchor, object }: Pair): string {
  return `${anchor}\0${object}`;
}

function apply(pairs: Map<string, Pair>, event: QueryEvent): void {
  if (event.kind === 'exit') pairs.delete(keyOf(event));
  else if (event.kind === 'enter' || event.kind === 'rank') pairs.set(keyOf(event), event);
}

const NOTHING: Layer = { dots: new Map(), shapes: [], byId: new Map() };

export class Store {
  watched = new Map<string, Watched>();
  showsRegions = true;
  /** Rises with each change that shows on the map. */
  version = 0;

  private layers = new Map<string, Layer>();
  private coloursUsed = 0;

  layer(type: LayerType, of: string): Layer {
    return this.layers.get(`${type} ${of}`) ?? NOTHING;
  }

  roads(): Layer[] {
    return [...this.layers].filter(([key]) => key.startsWith('roads ')).map(([, layer]) => layer);
  }

  visible(): Watched[] {
    return [...this.watched.values()].filter(({ visible }) => visible);
  }

  /** The tables of objects that a visible query watches. */
  tables(): string[] {
    return [...new Set(this.visible().map(({ query }) => query.objects))];
  }

  takeQueries(queries: Query[]): void {
    const before = this.watched;
    this.watched = new Map(
      queries.map((query) => [query.key, Object.assign(before.get(query.key) ?? this.watch(query), { query })]),
    );
    for (const key of before.keys()) {
      if (this.watched.has(key)) continue;
      for (const type of ['anchors', 'sectors']) this.layers.delete(`${type} ${key}`);
      this.version++;
    }
  }

  takeResult({ of, seq, snapshot, events }: Result): void {
    const watched = this.watched.get(of);
    if (!watched) return;
    watched.seq = seq;
    if (watched.query.kind === 'surrounders') return; // its members come with its sectors
    if (snapshot) watched.pairs = new Map(snapshot.map((pair) => [keyOf(pair), pair]));
    else for (const event of events) apply(watched.pairs, event);
    this.version++;
  }

  takePart(part: Part): void {
    const watched = this.watched.get(part.of);
    this.version++;
    if (part.type === 'forecast') {
      if (watched) watched.forecast = part.content;
      return;
    }
    const shapes = part.content.shapes.map(shapeOf);
    const dots = moveDots(this.layer(part.type, part.of).dots, part.content.points);
    if (part.type === 'regions') for (const dot of dots.values()) dot.land();
    this.layers.set(`${part.type} ${part.of}`, {
      dots,
      shapes,
      byId: new Map(shapes.map((shape) => [shape.id, shape])),
    });
    if (part.type === 'sectors' && watched) {
      const seen = shapes.map(({ id }): Pair => ({ anchor: null, object: id, rank: null }));
      watched.pairs = new Map(seen.filter(({ object }) => object !== null).map((pair) => [keyOf(pair), pair]));
    }
  }

  /** The colour of each object of a table that is a member of a visible query. */
  members(table: string): Map<string | null, string> {
    const colours = new Map<string | null, string>();
    for (const { query, pairs, colour } of this.visible()) {
      if (query.objects === table) for (const { object } of pairs.values()) colours.set(object, colour);
    }
    return colours;
  }

  private watch(query: Query): Watched {
    return { query, colour: COLOURS[this.coloursUsed++ % COLOURS.length] as string, visible: true, pairs: new Map() };
  }
}
