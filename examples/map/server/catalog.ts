// What there is to show, from the extension's public views.
import { randomBytes } from 'node:crypto';
import type pg from 'pg';
import type { Counters, Query } from '../protocol.js';

const MAX_QUERIES = 50;
const MAX_PAIRS = 200_000;
const RUN = randomBytes(4).toString('hex');

export interface Space {
  srid: number;
  lonLat: boolean;
}

export interface QueryRow extends Query, Space {
  firstSeq: number;
  lastSeq: number;
  /** Null where no notification will come. */
  channel: string | null;
  forecast: string | null;
  clock: string;
}

export interface TableRow extends Counters {
  /** Null if the table has none, or it is not ours to read. */
  mailbox: string | null;
}

export interface NetworkRow extends Space {
  edges: string;
  line: string;
}

export interface Catalog {
  queries: QueryRow[];
  tables: TableRow[];
  networks: NetworkRow[];
  notices: string[];
}

const LON_LAT = `EXISTS (SELECT FROM spatial_ref_sys s WHERE s.srid = x.srid AND proj4text LIKE '%+proj=longlat%')`;

const QUERIES = `
  SELECT $1 || '.' || events::oid AS key, name, kind, objects, state, error, anchors::float8, pairs::float8,
         first_seq::float8 AS "firstSeq", last_seq::float8 AS "lastSeq", forecast, clock, srid, ${LON_LAT} AS "lonLat",
         CASE WHEN NOT pg_is_in_recovery() THEN channel END AS channel
  FROM cmq.queries x ORDER BY events::oid LIMIT ${MAX_QUERIES + 1}`;

const TABLES = `
  SELECT objects AS table, coalesce(object_count, 0)::float8 AS objects, coalesce(fixes, 0)::float8 AS fixes,
         coalesce(safe_region_hits, 0)::float8 AS hits, g.last_seq::float8 AS payloads,
         extract(epoch FROM g.min_interval)::float8 AS interval,
         CASE WHEN has_table_privilege(g.mailbox, 'SELECT') THEN g.mailbox END AS mailbox
  FROM cmq.stats LEFT JOIN cmq.guides g USING (objects) WHERE objects::text = ANY ($1)`;

const NETWORKS = `
  SELECT DISTINCT ON (edges) edges, quote_ident(attname) AS line, srid, ${LON_LAT} AS "lonLat"
  FROM cmq.networks x JOIN pg_attribute ON attrelid = edges AND atttypid IN ('geometry'::regtype, 'geography'::regtype)
  ORDER BY edges, attnum`;

export function isTooLarge(query: Query): boolean {
  return query.pairs > MAX_PAIRS;
}

export async function readCatalog(db: pg.Client): Promise<Catalog> {
  const { rows: queries } = await db.query<QueryRow>(QUERIES, [RUN]);
  const notices = queries.splice(MAX_QUERIES).map(() => `Only the first ${MAX_QUERIES} queries are shown.`);
  const { rows: tables } = await db.query<TableRow>(TABLES, [queries.map((query) => query.objects)]);
  const { rows: networks } = await db.query<NetworkRow>(NETWORKS);

  if (queries.length === 0) notices.push('This database has no continuous query that you may read.');
  for (const query of queries.filter(isTooLarge)) {
    notices.push(`${query.name} has over ${MAX_PAIRS.toLocaleString('en')} pairs, so it is not followed.`);
  }
  return { queries, tables, networks, notices };
}
