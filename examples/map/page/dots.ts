// Points that glide from one reported position to the next.
import type { Things } from '../protocol.js';

const EQUATOR = 40_075_017;
const LONGEST_GLIDE_MS = 1200;

/** A position in Web Mercator, on which the world is the unit square. */
export function mercator(lon: number, lat: number): [x: number, y: number] {
  const radians = (Math.max(-85.05, Math.min(85.05, lat)) * Math.PI) / 180;
  return [lon / 360 + 0.5, 0.5 - Math.asinh(Math.tan(radians)) / (2 * Math.PI)];
}

export class Dot {
  lon = NaN;
  lat = NaN;
  radius = 0;
  /** That of the last visible query of which it is a member. */
  colour: string | null = null;
  /** On the screen, as last drawn. */
  x = NaN;
  y = NaN;

  private toX = NaN;
  private toY = NaN;
  private byX = 0;
  private byY = 0;
  private since = 0;
  private span = 1;

  constructor(readonly id: string | null) {}

  moveTo(lon: number, lat: number, now: number): void {
    if (lon === this.lon && lat === this.lat) return;
    const [x, y] = mercator(lon, lat);
    const left = this.shareLeft(now);
    const byX = x - (this.toX - this.byX * left) || 0;
    this.byX = byX - Math.round(byX); // the short way round the world
    this.byY = y - (this.toY - this.byY * left) || 0;
    this.span = Math.max(1, Math.min(LONGEST_GLIDE_MS, (now - this.since) * 1.15));
    this.since = now;
    this.lon = lon;
    this.lat = lat;
    this.toX = x;
    this.toY = y;
  }

  land(): void {
    this.byX = this.byY = 0;
  }

  project(view: View, now: number): void {
    const left = this.shareLeft(now);
    this.x = view.x(this.toX - this.byX * left);
    this.y = view.y(this.toY - this.byY * left);
  }

  private shareLeft(now: number): number {
    return Math.max(0, 1 - (now - this.since) / this.span);
  }
}

export type Dots = Map<string | null, Dot>;

/** The dots of these points. Those that were there before keep their places, and set out from them. */
export function moveDots(before: Dots | undefined, points: Things['points']): Dots {
  const now = performance.now();
  const dots: Dots = new Map();
  for (const [id, lon, lat, metres] of points) {
    const dot = before?.get(id) ?? new Dot(id);
    dot.moveTo(lon, lat, now);
    dot.radius = (metres ?? 0) / (EQUATOR * Math.cos((Math.min(85, Math.abs(lat)) * Math.PI) / 180));
    dots.set(id, dot);
  }
  return dots;
}

/** From Web Mercator to the screen, for a map that is neither turned nor tilted. */
export class View {
  constructor(
    private center: [number, number],
    readonly scale: number,
    readonly width: number,
    readonly height: number,
  ) {}

  x(x: number): number {
    const east = x - this.center[0];
    return (east - Math.round(east)) * this.scale + this.width / 2;
  }

  y(y: number): number {
    return (y - this.center[1]) * this.scale + this.height / 2;
  }

  at(lon: number, lat: number): { x: number; y: number } {
    const [x, y] = mercator(lon, lat);
    return { x: this.x(x), y: this.y(y) };
  }

  shows({ x, y }: { x: number; y: number }, margin = 8): boolean {
    return x > -margin && y > -margin && x < this.width + margin && y < this.height + margin;
  }
}
