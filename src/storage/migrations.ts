/**
 * Entry n takes the database from format n to n + 1. A released entry never changes: add another.
 *
 * Every index entry is a billed row write, and an INTEGER PRIMARY KEY needs no index, so the busy tables use those.
 */
export const MIGRATIONS = [
  `CREATE TABLE subscriptions (id TEXT PRIMARY KEY, value TEXT NOT NULL);
   CREATE TABLE lanes (subscription TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
   CREATE TABLE packs (
     id INTEGER PRIMARY KEY, subscription TEXT NOT NULL, shelf TEXT NOT NULL, dueMs INTEGER NOT NULL,
     position INTEGER NOT NULL, attempts INTEGER NOT NULL, count INTEGER NOT NULL, bytes INTEGER NOT NULL,
     oldestUs INTEGER NOT NULL
   );
   CREATE INDEX packs_in_line ON packs (subscription, shelf, dueMs, position);
   CREATE INDEX dead_packs ON packs (id) WHERE shelf = 'dead';
   CREATE TABLE pack_parts (id INTEGER PRIMARY KEY, data BLOB NOT NULL);
   CREATE TABLE flights (pack INTEGER PRIMARY KEY, value TEXT NOT NULL);
   CREATE TABLE seen (id INTEGER PRIMARY KEY, timeUs INTEGER NOT NULL, ids TEXT NOT NULL);
   CREATE TABLE log (slot INTEGER PRIMARY KEY, id INTEGER NOT NULL, value TEXT NOT NULL);
   CREATE TABLE history (slot INTEGER PRIMARY KEY, value TEXT NOT NULL);
   CREATE TABLE lexicons (id TEXT PRIMARY KEY, value TEXT NOT NULL);
   CREATE TABLE backfills (id TEXT PRIMARY KEY, value TEXT NOT NULL);
   CREATE TABLE backfill_tasks (
     id INTEGER PRIMARY KEY, job TEXT NOT NULL, name TEXT NOT NULL, status TEXT NOT NULL, value TEXT NOT NULL,
     UNIQUE (job, name)
   );
   CREATE INDEX backfill_tasks_in_line ON backfill_tasks (job, status);
   CREATE TABLE superseded (subscription TEXT, uri TEXT, PRIMARY KEY (subscription, uri)) WITHOUT ROWID;`,

  // Format 1 kept no order between retries, flights and the line. So retries go back to their places in the line,
  // with their attempts. A flight gets a width above every limit: it can still be settled, nothing else starts while
  // it is out, and if it is claimed again it ends, which puts its pack back in the line too.
  `CREATE TABLE holds (subscription TEXT, key TEXT, PRIMARY KEY (subscription, key)) WITHOUT ROWID;
   ALTER TABLE packs ADD COLUMN storedMs INTEGER NOT NULL DEFAULT 0;
   UPDATE packs SET storedMs = oldestUs / 1000, dueMs = 0 WHERE shelf != 'dead';
   CREATE INDEX retries_by_age ON packs (subscription, shelf, storedMs) WHERE shelf != 'dead' AND dueMs > 0;
   UPDATE flights SET value = json_set(
     value, '$.width', 1001, '$.plannedMs', 0, '$.turn', 0, '$.pack.dueMs', 0,
     '$.pack.storedMs', json_extract(value, '$.pack.oldestUs') / 1000
   );
   DELETE FROM flights WHERE NOT json_extract(value, '$.claimed') AND json_extract(value, '$.lapses') = 0;
   UPDATE subscriptions SET value = json_set(value, '$.destination.concurrency', 120)
     WHERE json_extract(value, '$.destination.type') = 'webhook';`,

  `CREATE TABLE accounts (
     id INTEGER PRIMARY KEY, subscription TEXT NOT NULL, did TEXT NOT NULL, round INTEGER NOT NULL,
     checkedMs INTEGER NOT NULL, dueMs INTEGER, value TEXT NOT NULL, UNIQUE (subscription, did)
   );
   CREATE INDEX accounts_in_turn ON accounts (subscription, round, checkedMs);
   CREATE INDEX accounts_due ON accounts (subscription, dueMs) WHERE dueMs IS NOT NULL;
   CREATE TABLE rosters (subscription TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
   CREATE TABLE ledger (account INTEGER, path TEXT, cid TEXT NOT NULL, PRIMARY KEY (account, path)) WITHOUT ROWID;
   CREATE TABLE listed (account INTEGER, page INTEGER, paths TEXT NOT NULL, PRIMARY KEY (account, page)) WITHOUT ROWID;
   CREATE TABLE touched (account INTEGER, path TEXT, PRIMARY KEY (account, path)) WITHOUT ROWID;`,

  `CREATE TABLE attempts (
     slot INTEGER PRIMARY KEY, id INTEGER NOT NULL, subscription TEXT NOT NULL, outcomes TEXT NOT NULL,
     bytes INTEGER NOT NULL, value TEXT NOT NULL, events BLOB NOT NULL
   );
   CREATE TABLE api_keys (id TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
   CREATE TABLE sessions (hash TEXT PRIMARY KEY, untilMs INTEGER NOT NULL, value TEXT NOT NULL) WITHOUT ROWID;
   CREATE TABLE grants (did TEXT PRIMARY KEY, value TEXT NOT NULL);`,

  // A flight that no consumer has had is only a message, and its pack is in its place still. A mirror's read that
  // was under way is begun anew: its account is due, and its job is dropped.
  `ALTER TABLE packs ADD COLUMN mark TEXT;
   CREATE INDEX side_lines ON packs (subscription, mark, position) WHERE mark IS NOT NULL;
   DELETE FROM flights WHERE NOT json_extract(value, '$.claimed') AND json_extract(value, '$.lapses') = 0;
   UPDATE lanes SET value = json_set(value, '$.outage', json_object(
     'strikes', value ->> 'failures', 'failed', json_array(), 'downSinceMs', value ->> 'failingSinceMs',
     'probes', (value ->> 'failures') - 10, 'probeMs', value ->> 'probeMs', 'unlikeMs', value ->> 'probeMs'
   )) WHERE (value ->> 'failures') >= 10;

   ALTER TABLE superseded ADD COLUMN atMs INTEGER NOT NULL DEFAULT 0;
   ALTER TABLE ledger ADD COLUMN rev TEXT;
   DROP TABLE touched;
   DELETE FROM listed;
   UPDATE rosters SET value = json_set(value, '$.listDueMs', 0)
     WHERE subscription IN (SELECT value ->> 'subscription' FROM backfills WHERE value ->> 'isOwn' AND value ->> 'listing');
   DELETE FROM backfills WHERE value ->> 'isOwn'
     AND value ->> 'subscription' IN (SELECT id FROM subscriptions WHERE value ->> 'mirror' IS NOT 0 AND value ->> 'mirror' NOT NULL);
   DELETE FROM backfill_tasks WHERE job NOT IN (SELECT id FROM backfills);
   UPDATE accounts SET round = 0, dueMs = NULL, value = json_remove(value, '$.sweep') WHERE value ->> 'sweep' = 'unlisted';
   UPDATE accounts SET round = 0, value = json_remove(value, '$.task', '$.comparing') WHERE value ->> 'task' NOT NULL;
   UPDATE accounts SET value = json_set(value, '$.takedown', value ->> 'inactive')
     WHERE value ->> 'inactive' IN ('takendown', 'suspended');
   UPDATE accounts SET value = json_set(value, '$.hasHidden', json('true')) WHERE id IN (SELECT account FROM ledger WHERE cid = '');
   UPDATE rosters SET value = json_set(value, '$.counts.awaiting', (
     SELECT count(*) FROM accounts WHERE subscription = rosters.subscription
       AND (round < rosters.value ->> 'round' OR dueMs NOT NULL)
   ));

   CREATE TABLE signing_keys (id INTEGER PRIMARY KEY, lines TEXT NOT NULL);
   CREATE TABLE postponed (id INTEGER PRIMARY KEY, did TEXT NOT NULL, atMs INTEGER NOT NULL, data BLOB NOT NULL);

   ALTER TABLE packs RENAME COLUMN shelf TO category;
   ALTER TABLE rosters RENAME TO account_summaries;`,

  // From here on a pack may be compressed, and so may its index in the record of attempts.
  'ALTER TABLE packs ADD COLUMN savedBytes INTEGER NOT NULL DEFAULT 0',
];
