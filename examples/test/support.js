// What the tests share. Each file runs under scripts/with-server.sh, and touches no other server.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import pg from 'pg';

assert(process.env.CMQ_RESTART, 'run this under scripts/with-server.sh');

// The handlers of 'exit' stop what a test started, and a signal alone would skip them.
process.once('SIGTERM', () => process.exit(143));

const PATIENCE_MS = 60_000;

/** Repeats a check until it stops throwing. */
export async function eventually(check) {
  for (const end = Date.now() + PATIENCE_MS; ; await sleep(50)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > end) throw error;
    }
  }
}

/** A function that runs SQL, and gives the rows of its last statement as arrays. Its connection is kept. */
export function database(name) {
  const pool = new pg.Pool({
    database: name,
    application_name: 'test',
    max: 1,
    idleTimeoutMillis: 0,
    allowExitOnIdle: true,
  });
  pool.on('error', () => {});
  return async (text, values) => [await pool.query({ text, values, rowMode: 'array' })].flat().at(-1).rows;
}

const admin = database('template1');

export async function createDatabase(name, setup = 'CREATE EXTENSION continuous_mq CASCADE') {
  await admin(`CREATE DATABASE ${name} TEMPLATE template0`);
  const sql = database(name);
  await sql(setup);
  return sql;
}

/** Cuts off every client of a database but the tests, and keeps them out during `meanwhile`. */
export async function withOutage(name, meanwhile) {
  await admin(`ALTER DATABASE ${name} CONNECTION LIMIT 0`);
  try {
    await eventually(async () =>
      assert.deepEqual(
        await admin(
          `
      SELECT pg_terminate_backend(pid) FROM pg_stat_activity
      WHERE datname = $1 AND backend_type = 'client backend' AND application_name <> 'test'`,
          [name],
        ),
        [],
      ),
    );
    await meanwhile();
  } finally {
    await admin(`ALTER DATABASE ${name} CONNECTION LIMIT -1`);
  }
}

/** A role with no rights but to read. The limit on connections does not bind a superuser. */
export async function createReader() {
  await admin(`CREATE ROLE reader LOGIN PASSWORD '${process.env.PGPASSWORD}' IN ROLE pg_read_all_data`);
}

export async function restartDatabase() {
  const [status] = await once(spawn('bash', [process.env.CMQ_RESTART], { stdio: 'inherit' }), 'exit');
  assert.equal(status, 0);
}

export function example(path) {
  return fileURLToPath(new URL(`../${path}`, import.meta.url));
}

/** Starts a program, and gathers what it prints. */
export function start(program, args, env) {
  const child = spawn(program, args, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  const kill = () => child.kill();
  process.once('exit', kill);
  const exited = once(child, 'close').then(([status]) => (process.off('exit', kill), status));
  const run = { lines: [], errors: '', exited, stop: () => (kill(), exited) };
  createInterface(child.stdout).on('line', (line) => run.lines.push(line));
  child.stderr.on('data', (text) => (run.errors += text));
  return run;
}
