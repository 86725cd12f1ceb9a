// What moves is drawn on a canvas over the map, so that MapLibre need not repaint or re-tile for each frame.
import type * as MapLibre from 'maplibre-gl';
import type { LonLat } from '../protocol.js';
import { type Dot, mercator, View } from './dots.js';
import { type Label, Pen, type Spot } from './pen.js';
import type { Layer, Store, Watched } from './store.js';

const PLAIN = '#93a7c9';
const REGION = '#7dd3fc';

/** More than this many in view would hide the map, and cost frames. */
const MAX_REGIONS = 10;
const MAX_LABELS = 25;
const MAX_MARKS = 2000;
const CROWD = 2500;

function when(seconds: number): string {
  if (seconds === 0) return 'is here';
  if (seconds >= 3600) return `in ${(seconds / 3600).toFixed(1)} h`;
  return `in ${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`;
}

export class Overlay {
  readonly canvas = document.createElement('canvas');
  /** The corners of a fence that is being drawn. */
  sketch: LonLat[] = [];
  pointed: { table: string; dot: Dot } | undefined;

  private pen = new Pen(this.canvas.getContext('2d') as CanvasRenderingContext2D);
  private view = new View([0, 0], 1, 0, 0);
  private coloured = -1;

  constructor(
    private map: MapLibre.Map,
    private store: Store,
  ) {
    this.canvas.id = 'overlay';
    map.getCanvas().after(this.canvas);
  }

  draw(): void {
    const { store } = this;
    this.prepare();
    if (store.showsRegions) for (const table of store.tables()) this.drawRegions(table);
    for (const watched of store.visible()) {
      this.drawReach(watched);
      if (watched.query.kind === 'nearest') this.drawNeighbours(watched);
    }
    for (const table of store.tables()) this.drawObjects(table);
    const objectLabels = store.visible().flatMap((watched) => this.drawPaths(watched));
    const anchorLabels = store.visible().flatMap((watched) => this.drawAnchors(watched));
    this.pen.labels([...anchorLabels, ...objectLabels]);
    this.drawPointed();
    this.drawSketch();
  }

  /** The object that is nearest to a place on the screen, if any is within reach. */
  objectAt({ x, y }: Spot): Overlay['pointed'] {
    let [best, least]: [Overlay['pointed'], number] = [undefined, 10];
    for (const table of this.store.tables()) {
      for (const dot of this.store.layer('objects', table).dots.values()) {
        const distance = Math.hypot(dot.x - x, dot.y - y);
        if (distance < least) [best, least] = [{ table, dot }, distance];
      }
    }
    return best;
  }

  private prepare(): void {
    const {
      canvas,
      map,
      store,
      pen: { context },
    } = this;
    const { width, height } = map.getCanvas();
    const ratio = map.getPixelRatio();
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
      Object.assign(context, {
        font: '600 11.5px Inter, system-ui, sans-serif',
        textAlign: 'center',
        lineJoin: 'round',
      });
      context.scale(ratio, ratio);
    }
    const view = new View(
      mercator(...map.getCenter().toArray()),
      512 * 2 ** map.getZoom(),
      width / ratio,
      height / ratio,
    );
    this.view = view;
    context.clearRect(0, 0, view.width, view.height);

    const now = performance.now();
    const layers = [
      ...store.tables().map((table) => store.layer('objects', table)),
      ...store.visible().map(({ query }) => store.layer('anchors', query.key)),
    ];
    for (const { dots } of layers) for (const dot of dots.values()) dot.project(view, now);
    if (this.coloured !== store.version) this.colourMembers();
  }

  private colourMembers(): void {
    this.coloured = this.store.version;
    for (const table of this.store.tables()) {
      const members = this.store.members(table);
      for (const dot of this.store.layer('objects', table).dots.values()) dot.colour = members.get(dot.id) ?? null;
    }
  }

  private spotOf(layer: Layer, id: string | null): Spot | undefined {
    const shape = layer.byId.get(id);
    return layer.dots.get(id) ?? (shape && this.view.at(...shape.middle));
  }

  private drawRegions(table: string): void {
    const { dots } = this.store.layer('regions', table);
    const widest = dots.size > MAX_REGIONS ? this.view.height / 14 : Infinity;
    let left = MAX_REGIONS;
    for (const region of dots.values()) {
      const radius = region.radius * this.view.scale;
      region.project(this.view, 0);
      if (radius > widest || radius < 4 || !this.view.shows(region)) continue;
      this.pen.circle(region, radius, `${REGION}55`, 1, `${REGION}0d`);
      if (--left === 0) return;
    }
  }

  private drawReach({ query, colour }: Watched): void {
    let left = MAX_MARKS;
    for (const center of this.store.layer('anchors', query.key).dots.values()) {
      const radius = center.radius * this.view.scale;
      if (radius > 2 && this.view.shows(center, radius) && left-- > 0)
        this.pen.circle(center, radius, colour, 1.6, `${colour}1c`);
    }
  }

  private drawNeighbours({ query, colour, pairs }: Watched): void {
    const [anchors, objects] = [this.store.layer('anchors', query.key), this.store.layer('objects', query.objects)];
    let left = MAX_MARKS;
    for (const { anchor, object, rank } of pairs.values()) {
      const [from, to] = [this.spotOf(anchors, anchor), this.spotOf(objects, object)];
      if (!from || !to || !(this.view.shows(from) || this.view.shows(to))) continue;
      this.pen.line([from, to], rank === 1 ? colour : `${colour}b0`, rank === 1 ? 2.6 : 1.4);
      if (--left === 0) return;
    }
  }

  /** A few predicted objects are all marked and named, so that none fades into the crowd between arrivals. */
  private drawPaths({ query, colour, forecast }: Watched): Label[] {
    if (!forecast) return [];
    const objects = this.store.layer('objects', query.objects);
    const marked = new Map<string | null, Spot>(objects.dots.size <= MAX_LABELS ? objects.dots : []);
    for (const [id, path] of forecast.paths) {
      const from = this.spotOf(objects, id);
      if (!from) continue;
      this.pen.line([from, ...path.map((place) => this.view.at(...place))].reverse(), `${colour}d0`, 2.4, [6, 5]);
      marked.set(id, from);
    }
    const shown = [...marked].filter(([, spot]) => this.view.shows(spot));
    for (const [, spot] of shown) this.pen.circle(spot, 6, colour, 3, '#fff');
    if (shown.length > MAX_LABELS) return [];
    return shown.map(([id, spot]) => ({ spot, below: 19, text: id ?? '', colour: '#e6edf7' }));
  }

  private drawObjects(table: string): void {
    const groups = new Map<string, Dot[]>([[PLAIN, []]]);
    let count = 0;
    for (const dot of this.store.layer('objects', table).dots.values()) {
      if (!this.view.shows(dot)) continue;
      const colour = dot.colour ?? PLAIN;
      if (groups.get(colour)?.push(dot) === undefined) groups.set(colour, [dot]);
      count++;
    }
    for (const [colour, dots] of groups) {
      if (count > CROWD) this.pen.squares(dots, colour === PLAIN ? 2 : 3, colour);
      else this.pen.discs(dots, colour === PLAIN ? 2.2 : 3.6, colour);
    }
  }

  private drawAnchors({ query, colour, forecast }: Watched): Label[] {
    const layer = this.store.layer('anchors', query.key);
    const centers = [...layer.dots.values()].filter((dot) => this.view.shows(dot));
    const isFew = centers.length <= MAX_LABELS;
    this.pen.squares(centers, isFew ? 8 : 4, colour);

    const spots = new Map<string | null, Spot>(isFew ? centers.map((center) => [center.id, center]) : []);
    for (const { id, middle } of layer.shapes) {
      const spot = this.view.at(...middle);
      if (this.view.shows(spot) && !layer.dots.has(id)) spots.set(id, spot);
      if (spots.size > MAX_LABELS) return [];
    }
    return [...spots].map(([id, spot]) => {
      const [, object, seconds = 0] = forecast?.arrivals.find(([anchor]) => anchor === id) ?? [];
      const arrival = object === undefined ? '' : ` · ${object} ${when(seconds)}`;
      return { spot, below: layer.dots.has(id) ? -25 : 0, text: (id ?? query.name) + arrival, colour };
    });
  }

  private drawPointed(): void {
    if (!this.pointed) return;
    const { table, dot } = this.pointed;
    const region = this.store.layer('regions', table).dots.get(dot.id);
    region?.project(this.view, 0);
    if (region) this.pen.circle(region, region.radius * this.view.scale, REGION, 1.5, `${REGION}18`);
    this.pen.circle(dot, 7, '#fff', 1.5);
  }

  private drawSketch(): void {
    const corners = this.sketch.map((corner) => this.view.at(...corner));
    this.pen.line([...corners, ...corners.slice(0, 1)], '#fff', 1.5, [5, 4]);
    this.pen.discs(corners, 4, '#fff');
  }
}
