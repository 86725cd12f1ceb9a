import { existsSync } from 'node:fs';
import pg from 'pg';
import { parseIntoClientConfig } from 'pg-connection-string';

const DEBIAN_SOCKETS = '/var/run/postgresql';
const KEYWORD = /\s*(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|((?:[^\s'\\]|\\.)+))\s*/gy;

export function explain(error: unknown): string {
  if (error instanceof AggregateError) return explain(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** pg reads only URLs, and psql also takes "keyword=value ..." and a database's bare name. */
function parse(text: string): pg.ClientConfig {
  if (/^postgres(ql)?:\/\//.test(text)) return parseIntoClientConfig(text);
  if (!text.includes('=')) return { database: text };
  if (text.replace(KEYWORD, '') !== '')
    throw new Error('the connection string is neither a URL nor keyword=value pairs');

  const settings = new URLSearchParams();
  for (const [, keyword = '', quoted, bare = ''] of text.matchAll(KEYWORD)) {
    settings.set(keyword, (quoted ?? bare).replace(/\\(.)/g, '$1'));
  }
  return { ...parseIntoClientConfig(`postgresql:///?${settings.toString()}`), database: settings.get('dbname') ?? '' };
}

export function clientConfig(text: string): pg.ClientConfig {
  const config = parse(text);
  if (!config.host && !process.env.PGHOST && existsSync(DEBIAN_SOCKETS)) config.host = DEBIAN_SOCKETS;
  return config;
}

/** A connection on which the server itself refuses writes, and which finds PostGIS in any schema. */
export async function connectReadOnly(config: pg.ClientConfig): Promise<pg.Client> {
  const db = new pg.Client({
    application_name: 'continuous_mq map',
    connectionTimeoutMillis: 10_000,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    ...config,
  });
  db.on('error', () => {}); // its next statement fails too
  try {
    await db.connect();
    await db.query(`
      SET default_transaction_read_only = on; SET jit = off; SET DateStyle = ISO;
      SET lock_timeout = '1 s'; SET statement_timeout = '1 min';
      SELECT set_config('search_path', concat_ws(', ', nullif(current_setting('search_path'), ''),
                                                 extnamespace::regnamespace), false)
      FROM pg_extension WHERE extname = 'postgis'`);
    return db;
  } catch (error) {
    await db.end();
    throw error;
  }
}

/** The database's name, once it is known to have the extension. */
export async function checkDatabase(config: pg.ClientConfig): Promise<string> {
  const db = await connectReadOnly(config);
  try {
    const {
      rows: [found],
    } = await db.query<{ name: string }>(
      "SELECT current_database() AS name FROM pg_extension WHERE extname = 'continuous_mq'",
    );
    if (!found) throw new Error(`database "${db.database}" does not have the extension continuous_mq`);
    return found.name;
  } finally {
    await db.end();
  }
}
