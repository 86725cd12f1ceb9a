// The demo's edits. The page only asks: what it then shows comes back from the database.
import type * as MapLibre from 'maplibre-gl';
import type { LonLat } from '../protocol.js';
import { byId, element, setText, tinted } from './dom.js';
import type { Dot } from './dots.js';
import type { Overlay } from './overlay.js';
import type { Store, Watched } from './store.js';

const IDLE_HINT = 'Drag a rider, the camera or the station, or draw a fence: each changes the real query.';
const DRAWING_HINT = 'Click each corner. Click the first again, or press Enter, to finish; Esc cancels.';

/** A handle that was let go waits this long for the database to agree, and then goes where that says. */
const SETTLE_MS = 1500;

function hint(text: string, refused = false): void {
  setText(byId('hint'), text);
  byId('hint').classList.toggle('refused', refused);
}

async function post(path: string, body: object): Promise<void> {
  try {
    const response = await fetch(path, {
      method: 'POST',
      headers: { 'Content-Type': 'application/json' },
      body: JSON.stringify(body),
    });
    if (response.ok) hint(IDLE_HINT);
    else hint(`Not done: ${await response.text()}`, true);
  } catch {
    hint("Not done: the map's server does not answer", true);
  }
}

class Handle {
  readonly marker: MapLibre.Marker;
  private heldUntil = 0;
  private unsent: LonLat | undefined;
  private isSending = false;

  constructor(
    private query: string,
    private anchor: string | null,
    colour: string,
  ) {
    const node = Object.assign(tinted(element('div'), colour), { className: 'handle', title: anchor ?? query });
    this.marker = new maplibregl.Marker({ element: node, draggable: true });
    this.marker.on('drag', () => void this.send(Infinity));
    this.marker.on('dragend', () => void this.send(performance.now() + SETTLE_MS));
  }

  follow({ lon, lat }: Dot): void {
    if (performance.now() > this.heldUntil) this.marker.setLngLat([lon, lat]);
  }

  /** One move is in flight at a time, so they land in order and the last is never lost. */
  private async send(heldUntil: number): Promise<void> {
    this.heldUntil = heldUntil;
    this.unsent = this.marker.getLngLat().wrap().toArray();
    if (this.isSending) return;
    this.isSending = true;
    while (this.unsent) {
      const to = this.unsent;
      this.unsent = undefined;
      await post('move-center', { query: this.query, anchor: this.anchor, to });
      await new Promise((resolve) => setTimeout(resolve, 100));
    }
    this.isSending = false;
  }
}

export class Editor {
  private handles = new Map<string, Handle>();
  private isDrawing = false;

  constructor(
    private map: MapLibre.Map,
    private store: Store,
    private overlay: Overlay,
    private draggable: string[],
  ) {
    byId('draw').hidden = byId('clear').hidden = false;
    byId('draw').addEventListener('click', () => (this.isDrawing ? this.finish() : this.setDrawing(true)));
    byId('clear').addEventListener('click', () => void post('clear-fences', {}));
    map.doubleClickZoom.disable();
    map.on('click', (event) => this.addCorner(event));
    addEventListener('keydown', (event) => {
      if (!this.isDrawing || (event.key !== 'Enter' && event.key !== 'Escape')) return;
      event.preventDefault();
      if (event.key === 'Enter') this.finish();
      else this.setDrawing(false);
    });
    hint(IDLE_HINT);
  }

  refresh(): void {
    const before = this.handles;
    this.handles = new Map();
    for (const watched of this.store.visible().filter(({ query }) => this.draggable.includes(query.name))) {
      for (const center of this.store.layer('anchors', watched.query.key).dots.values()) {
        const key = `${watched.query.key} ${center.id}`;
        const handle = before.get(key) ?? this.addHandle(watched, center);
        handle.follow(center);
        center.land();
        this.handles.set(key, handle);
      }
    }
    for (const [key, { marker }] of before) if (!this.handles.has(key)) marker.remove();
  }

  private addHandle({ query, colour }: Watched, center: Dot): Handle {
    const handle = new Handle(query.name, center.id, colour);
    handle.marker.setLngLat([center.lon, center.lat]).addTo(this.map);
    return handle;
  }

  private setDrawing(isDrawing: boolean): void {
    this.isDrawing = isDrawing;
    this.overlay.sketch = [];
    byId('map').classList.toggle('drawing', isDrawing);
    byId('draw').setAttribute('aria-pressed', String(isDrawing));
    setText(byId('draw'), isDrawing ? 'Finish the fence' : 'Draw a fence');
    hint(isDrawing ? DRAWING_HINT : IDLE_HINT);
  }

  /** A second click on the last corner, as in a double click, also finishes. */
  private addCorner({ lngLat, point }: MapLibre.MapMouseEvent): void {
    if (!this.isDrawing) return;
    const { sketch } = this.overlay;
    const isAtEnd = [sketch[0], sketch.at(-1)].some((corner) => corner && this.map.project(corner).dist(point) < 10);
    if (!isAtEnd) sketch.push(lngLat.wrap().toArray());
    else if (sketch.length >= 3) this.finish();
  }

  private finish(): void {
    const corners = this.overlay.sketch;
    this.setDrawing(false);
    if (corners.length > 0) void post('add-fence', { corners });
  }
}
