// The MapLibre map, with what seldom moves: scenery, roads, and objects and anchors that are lines or polygons.
import type { Feature, FeatureCollection } from 'geojson';
import type * as MapLibre from 'maplibre-gl';
import type { Settings } from '../protocol.js';
import type { Layer, Store } from './store.js';

const SOURCES = ['roads', 'objects', 'members', 'sectors', 'anchors'] as const;
const COLOUR: MapLibre.ExpressionSpecification = ['get', 'colour'];
const IS_AREA: MapLibre.ExpressionSpecification = ['==', ['geometry-type'], 'Polygon'];
const IS_POINT: MapLibre.ExpressionSpecification = ['==', ['geometry-type'], 'Point'];

function collection(features: Feature[]): FeatureCollection {
  return { type: 'FeatureCollection', features };
}

function roadWidth(pixels: number): MapLibre.ExpressionSpecification {
  return ['interpolate', ['exponential', 2], ['zoom'], 12, 0.7, 15, pixels, 19, pixels * 16];
}

function scenery(kind: string): { id: string; source: string; filter: MapLibre.ExpressionSpecification } {
  return { id: kind, source: 'scenery', filter: ['==', ['get', 'kind'], kind] };
}

/** Polygons, lines and multipoints alike. */
function shapes(source: string, opacity: number, width: number): MapLibre.LayerSpecification[] {
  return [
    {
      id: source,
      source,
      type: 'fill',
      filter: IS_AREA,
      paint: { 'fill-color': COLOUR, 'fill-opacity': opacity, 'fill-antialias': false },
    },
    { id: `${source}-edges`, source, type: 'line', paint: { 'line-color': COLOUR, 'line-width': width } },
    {
      id: `${source}-points`,
      source,
      type: 'circle',
      filter: IS_POINT,
      paint: { 'circle-color': COLOUR, 'circle-radius': 3 },
    },
  ];
}

function style({ basemap, demo }: Settings): MapLibre.StyleSpecification {
  const tiles: MapLibre.LayerSpecification = {
    id: 'basemap',
    source: 'basemap',
    type: 'raster',
    paint: { 'raster-saturation': -0.8, 'raster-opacity': 0.35 },
  };
  return {
    version: 8,
    sources: {
      ...Object.fromEntries(SOURCES.map((name) => [name, { type: 'geojson', data: collection([]), tolerance: 0.15 }])),
      ...(basemap === null ? {} : { basemap: { type: 'raster', tiles: [basemap], tileSize: 256 } }),
      scenery: { type: 'geojson', data: demo?.scenery ?? collection([]) },
    },
    layers: [
      ...(basemap === null ? [] : [tiles]),
      { ...scenery('water'), type: 'fill', paint: { 'fill-color': '#0e2a47' } },
      { ...scenery('park'), type: 'fill', paint: { 'fill-color': '#10291f' } },
      { id: 'roads', source: 'roads', type: 'line', paint: { 'line-color': '#1d2940', 'line-width': roadWidth(3) } },
      { ...scenery('avenue'), type: 'line', paint: { 'line-color': '#283753', 'line-width': roadWidth(5.5) } },
      ...shapes('objects', demo ? 0.5 : 0.2, demo ? 0.4 : 1.2),
      {
        id: 'sectors',
        source: 'sectors',
        type: 'fill',
        paint: { 'fill-color': COLOUR, 'fill-opacity': ['case', ['get', 'open'], 0.13, 0.34] },
      },
      ...shapes('members', 0.3, 1),
      ...shapes('anchors', 0.11, 1.6),
    ],
  };
}

function features(layer: Layer, colour: string, ids?: Set<string | null>): Feature[] {
  return layer.shapes
    .filter(({ id }) => ids?.has(id) ?? true)
    .map(({ id, geometry }) => ({ type: 'Feature', geometry, properties: { id, colour, open: id === null } }));
}

/** A layer's shapes in one colour: all of them, or those with these ids. */
type Drawing = [layer: Layer, colour: string, ids?: Set<string | null>];

function isSame([layer, colour, ids]: Drawing, other: Drawing | undefined): boolean {
  if (layer !== other?.[0] || colour !== other[1] || ids?.size !== other[2]?.size) return false;
  return [...(ids ?? [])].every((id) => other[2]?.has(id));
}

export class Ground {
  readonly map: MapLibre.Map;
  private drawn = new Map<string, Drawing[]>();
  private objectColour: string;

  constructor(
    private store: Store,
    settings: Settings,
  ) {
    maplibregl.setWorkerUrl('maplibre-gl-csp-worker.js');
    this.objectColour = settings.demo ? '#1f2b42' : '#7f93b5';
    this.map = new maplibregl.Map({
      container: 'map',
      style: style(settings),
      attributionControl: false,
      maxZoom: 24,
      fadeDuration: 0,
      dragRotate: false,
      touchPitch: false,
      maxPitch: 0,
      bounds: settings.demo?.home,
    });
    if (settings.basemap !== null) {
      this.map.addControl(
        new maplibregl.AttributionControl({ customAttribution: `Base map: ${new URL(settings.basemap).host}` }),
      );
    }
    this.map.touchZoomRotate.disableRotation();
    this.map.keyboard.disableRotation();
    this.map.addControl(new maplibregl.NavigationControl({ showCompass: false }), 'bottom-right');
  }

  /** MapLibre cuts a source into tiles afresh whenever it is set, so only those that changed are. */
  refresh(): void {
    const { store } = this;
    const watched = store.visible().reverse(); // of queries that share anchors, the first shows
    this.set(
      'roads',
      store.roads().map((layer) => [layer, '']),
    );
    this.set(
      'objects',
      store.tables().map((table) => [store.layer('objects', table), this.objectColour]),
    );
    this.set(
      'sectors',
      watched.map(({ query, colour }) => [store.layer('sectors', query.key), colour]),
    );
    this.set(
      'anchors',
      watched.map(({ query, colour }) => [store.layer('anchors', query.key), colour]),
    );
    this.set(
      'members',
      watched.flatMap(({ query, colour, pairs }): Drawing[] => {
        const layer = store.layer('objects', query.objects);
        return layer.shapes.length > 0
          ? [[layer, colour, new Set([...pairs.values()].map(({ object }) => object))]]
          : [];
      }),
    );
  }

  private set(name: (typeof SOURCES)[number], all: Drawing[]): void {
    const drawings = all.filter(([layer]) => layer.shapes.length > 0);
    const before = this.drawn.get(name) ?? [];
    if (drawings.length === before.length && drawings.every((drawing, i) => isSame(drawing, before[i]))) return;
    this.drawn.set(name, drawings);
    this.map
      .getSource<MapLibre.GeoJSONSource>(name)
      ?.setData(collection(drawings.flatMap((drawing) => features(...drawing))));
  }
}
