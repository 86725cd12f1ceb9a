import type * as MapLibre from 'maplibre-gl';
import type { LonLat, Message, Settings } from '../protocol.js';
import { narrowestBox } from './boxes.js';
import { byId, setText } from './dom.js';
import { Editor } from './editor.js';
import { Feed } from './feed.js';
import { Ground } from './ground.js';
import { connect } from './link.js';
import { Overlay } from './overlay.js';
import { Panel, showOutage } from './panel.js';
import { Store } from './store.js';

const REFRESH_MS = 150;

const settings = (await (await fetch('settings')).json()) as Settings;
setText(
  byId('database'),
  settings.demo ? 'An invented town, live from PostgreSQL' : `Database ${settings.database}, read-only`,
);

function createGround(): Ground {
  try {
    return new Ground(store, settings);
  } catch (error) {
    showOutage('The map cannot be drawn. It needs a browser with WebGL.');
    throw error;
  }
}

export const store = new Store();
const ground = createGround();
export const { map } = ground;
export const overlay = new Overlay(map, store);
const editor = settings.demo && new Editor(map, store, overlay, settings.demo.draggable);
const panel = new Panel(store);
const feed = new Feed();

/** A user's own data is brought into view once. A status follows each whole picture, so that is the moment. */
let isFitted = settings.demo !== null;
let refreshed = -1;

function take(message: Message): void {
  if (message.type === 'outage') {
    showOutage(message.reason);
  } else if (message.type === 'status') {
    store.takeQueries(message.queries);
    panel.show(message);
    isFitted ||= fit();
  } else if (message.type === 'result') {
    const watched = store.watched.get(message.of);
    if (watched) feed.take(watched, message);
    store.takeResult(message);
  } else {
    store.takePart(message);
  }
}

function fit(): boolean {
  const layers = store
    .visible()
    .flatMap(({ query }) => [store.layer('objects', query.objects), store.layer('anchors', query.key)]);
  const corners = [...new Set(layers)].flatMap(({ dots, shapes }) => [
    ...[...dots.values()].map(({ lon, lat }): LonLat => [lon, lat]),
    ...shapes.flatMap(({ box }) => box),
  ]);
  if (corners.length === 0) return false;
  map.fitBounds(narrowestBox(corners), {
    padding: Math.min(70, byId('map').clientHeight / 5),
    maxZoom: 17,
    animate: false,
  });
  return true;
}

function refresh(): void {
  feed.show();
  editor?.refresh();
  if (refreshed === store.version) return;
  refreshed = store.version;
  ground.refresh();
}

function point({ point }: MapLibre.MapMouseEvent): void {
  const tip = byId('tip');
  const pointed = (overlay.pointed = overlay.objectAt(point));
  tip.hidden = !pointed;
  if (!pointed) return;
  const memberships = store
    .visible()
    .filter(({ query }) => query.objects === pointed.table)
    .flatMap(({ query, pairs }) =>
      [...pairs.values()]
        .filter(({ object }) => object === pointed.dot.id)
        .slice(0, 5)
        .map(({ anchor }) => (anchor === null ? query.name : `${query.name}: ${anchor}`)),
    );
  setText(tip, [`${pointed.table} ${pointed.dot.id}`, ...memberships].join('\n'));
  Object.assign(tip.style, { left: `${point.x}px`, top: `${point.y}px` });
}

/** While the map moves, the overlay is drawn in step with it instead. */
function animate(): void {
  if (!map.isMoving()) overlay.draw();
  requestAnimationFrame(animate);
}

byId('fit').addEventListener('click', fit);
byId('regions').addEventListener('click', () => {
  store.showsRegions = !store.showsRegions;
  byId('regions').setAttribute('aria-pressed', String(store.showsRegions));
});
map.on('mousemove', point);
map.on('mouseout', () => ([overlay.pointed, byId('tip').hidden] = [undefined, true]));
map.on('render', () => map.isMoving() && overlay.draw());
void map.once('style.load', () => setInterval(refresh, REFRESH_MS));
connect(store, take);
animate();
