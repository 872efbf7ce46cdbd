import { ZygoteError } from '../../base/errors.js'
import { BULK_MS, type Sql } from './connections.js'

/** The first half of every advisory lock's key: "zygo". */
export const LOCK_SPACE = 0x7a79676f
/** Every write shares this lock. A migration or a restore takes it for itself. */
export const WHOLE_STORE = `${LOCK_SPACE}, -1`

const OLDEST_SERVER = 13

// `data` is the record as JSON, and the other columns are copies for finding it. It is text because
// jsonb reorders keys, and refuses NUL and lone surrogates. Times are milliseconds since the epoch.
// A released migration is never edited: add another.
const MIGRATIONS: readonly string[] = [
  `CREATE TABLE zygote.counters (name text PRIMARY KEY, value bigint NOT NULL);
   INSERT INTO zygote.counters VALUES ('job', 0), ('event', 0);

   CREATE TABLE zygote.leases (
     ip bigint PRIMARY KEY, mac text NOT NULL, state text NOT NULL, expires float8 NOT NULL, data text NOT NULL);
   CREATE INDEX ON zygote.leases (mac);

   CREATE TABLE zygote.machines (
     id text PRIMARY KEY, arrival bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
     ip bigint, last_seen float8 NOT NULL, anonymous boolean NOT NULL, data text NOT NULL);
   CREATE INDEX ON zygote.machines (ip);
   CREATE TABLE zygote.machine_names (
     name text, machine text REFERENCES zygote.machines ON DELETE CASCADE, PRIMARY KEY (name, machine));
   CREATE INDEX ON zygote.machine_names (machine);

   CREATE TABLE zygote.jobs (
     id bigint PRIMARY KEY, key text NOT NULL, pin text, open boolean NOT NULL, ended_at float8 NOT NULL,
     data text NOT NULL);
   CREATE INDEX ON zygote.jobs (key, open);
   CREATE INDEX ON zygote.jobs (pin, open) WHERE pin IS NOT NULL;

   CREATE TABLE zygote.events (seq bigint PRIMARY KEY, machine text NOT NULL, kind text NOT NULL, data text NOT NULL);
   CREATE INDEX ON zygote.events (machine, seq);

   CREATE TABLE zygote.appliances (address bigint PRIMARY KEY, seen timestamptz NOT NULL);
   CREATE TABLE zygote.receipts (
     id uuid PRIMARY KEY, committed boolean NOT NULL, at timestamptz NOT NULL DEFAULT now());`,

  `CREATE TABLE zygote.claims (name text PRIMARY KEY, expires timestamptz NOT NULL);
   CREATE INDEX ON zygote.claims (expires);
   CREATE TABLE zygote.last_errors (key text PRIMARY KEY, message text NOT NULL, expires timestamptz NOT NULL);
   CREATE INDEX ON zygote.last_errors (expires);

   ALTER TABLE zygote.jobs ADD names text;
   CREATE INDEX ON zygote.jobs USING gin (string_to_array(names, E'\\n')) WITH (fastupdate = off) WHERE open;`,
]

export function checkVersion(version: number): void {
  if (version <= MIGRATIONS.length) return
  throw new ZygoteError(
    `it holds schema version ${version}, from a newer Zygote, and this one knows up to ${MIGRATIONS.length}. The data is untouched. Upgrade this appliance`,
  )
}

/** Brings the schema up to date, all or nothing. Returns the version that it found, 0 for none. */
export async function migrate(sql: Sql): Promise<number> {
  await checkServer(sql)
  if ((await versionOf(sql)) === MIGRATIONS.length) return MIGRATIONS.length
  // Of appliances that start together, one migrates; the others wait here, and then find nothing to do.
  await sql(`BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = ${BULK_MS}`)
  await sql(`SELECT pg_advisory_xact_lock(${WHOLE_STORE})`)
  const found = await versionOf(sql)
  // "IF NOT EXISTS" would need the right to create it even where an administrator has done so.
  const schemas = await sql(`SELECT FROM pg_namespace WHERE nspname = 'zygote'`)
  if (schemas.length === 0) await sql('CREATE SCHEMA zygote')
  if (found === 0)
    await sql(
      'CREATE TABLE zygote.migrations (version integer PRIMARY KEY, at timestamptz NOT NULL DEFAULT now())',
    )
  for (const [index, migration] of MIGRATIONS.entries())
    if (index >= found) await sql(`${migration}; INSERT INTO zygote.migrations VALUES (${index + 1})`)
  await sql('COMMIT')
  return found
}

async function versionOf(sql: Sql): Promise<number> {
  const tables = await sql(`SELECT FROM pg_tables WHERE schemaname = 'zygote' AND tablename = 'migrations'`)
  if (tables.length === 0) return 0
  const [row] = await sql<{ version: number | null }>('SELECT max(version) AS version FROM zygote.migrations')
  checkVersion(row?.version ?? 0)
  return row?.version ?? 0
}

async function checkServer(sql: Sql): Promise<void> {
  const [{ release, encoding } = { release: 0, encoding: '' }] = await sql<{
    release: number
    encoding: string
  }>(
    `SELECT current_setting('server_version_num')::int / 10000 AS release, current_setting('server_encoding') AS encoding`,
  )
  if (release < OLDEST_SERVER)
    throw new ZygoteError(`it runs on PostgreSQL ${release}, and Zygote needs ${OLDEST_SERVER} or later`)
  if (encoding !== 'UTF8' && encoding !== 'SQL_ASCII') {
    throw new ZygoteError(
      `its encoding, ${encoding}, cannot hold every name. Create it with "createdb --encoding UTF8 --template template0"`,
    )
  }
}
