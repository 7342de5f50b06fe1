import { readFileSync } from 'node:fs';
import { expect, inject } from 'vitest';
import { cidOf } from '../../src/cli/simulator/traffic.ts';
import { ALICE, BOB, commits, POST, textOf } from '../support/events.ts';
import { atRest, author } from '../support/mirror.ts';
import { sorted, test, until } from '../support/rig.ts';

const LOADER = { script: readFileSync('test/support/storage-loader.js', 'utf8') };
const runSql = (rig, statements) => rig.fetch('/run', { method: 'POST', body: JSON.stringify([statements]) });

/** Each fixture is a dump of what a release stored. It never changes: a new format gets a fixture of its own. */
async function loadFixture(rig, name, vars = {}) {
  const { schema, tables, receipts, messages } = JSON.parse(readFileSync(`test/fixtures/${name}.json`, 'utf8'));
  const inserts = Object.entries(tables).flatMap(([table, rows]) =>
    rows.map((row) => [`INSERT INTO ${table} VALUES (${row.map(() => '?')})`, ...row]),
  );
  await rig.startBare({}, LOADER);
  expect((await runSql(rig, [...schema.map((statement) => [statement]), ...inserts])).status).toBe(200);
  const kv = await rig.runtime.miniflare.getKVNamespace('RECEIPTS');
  for (const [key, value] of Object.entries(receipts)) await kv.put(key, value);
  await rig.runtime.restart(vars, inject('script'));
  const queue = await rig.runtime.miniflare.getQueueProducer('JETSTREAM_QUEUE');
  if (messages.length > 0) await queue.sendBatch(messages.map((body) => ({ body })));
}

test('format 1 opens whole: rows, queue messages in flight and receipts', async ({ rig }) => {
  const requests = () => rig.network.calls.filter(({ host }) => host === 'receiver.example.com');
  rig.network.add({ did: ALICE, records: { [POST]: [{ rkey: 'a', cid: cidOf(1), value: '{"text":"backfilled"}' }] } });
  rig.network.intercept = ({ host }) => (host === 'receiver.example.com' ? 200 : undefined);
  await loadFixture(rig, 'format-1');

  expect(await rig.get('/stats')).toMatchObject({ cursor: 1767225600000005, eventCounts: { [POST]: 5 } });
  expect(await rig.get('/status')).toMatchObject({ halted: 'paused' });
  expect((await rig.get('/lexicons')).lexicons).toMatchObject([{ id: 'com.example.defs' }]);
  expect(await rig.logText()).toContain('Created subscription app');
  await until(async () => (await rig.get('/backfills')).backfills[0].status === 'done');

  await rig.must('POST', '/subscriptions/app/resume');
  await rig.must('POST', '/dead-letters/replay', { subscription: 'app' });
  expect(await rig.settled(6, 'app')).toMatchObject({ matched: 6, delivered: 6, dead: 0 });
  // One event had been delivered, and another has a receipt.
  expect(sorted(requests().map(({ body }) => textOf(body)))).toEqual([
    'backfilled',
    'dead',
    'in flight 東京',
    'waiting',
  ]);
  expect(requests()[0].headers.authorization).toBe('Bearer fixture-token');
});

test.for(['format-1-backlog', 'format-2'])('%s opens, and its backlog is delivered in order', async (name, { rig }) => {
  const receive = () => rig.network.calls.filter(({ host }) => host === 'receiver.example.com');
  rig.network.intercept = ({ host }) => (host === 'receiver.example.com' ? 200 : undefined);
  await loadFixture(rig, name);
  const { destination, counters, backlog } = await rig.subscription('app');
  expect([destination.concurrency, counters.pending]).toEqual([120, 12]);
  expect(backlog.oldestSeconds).toBeGreaterThan(0);
  // Its flights were with a consumer that is gone.
  await rig.runtime.setFaults({ clockAheadMs: 60_000 });
  await rig.must('POST', '/subscriptions/app/resume');
  expect(await rig.settled(12, 'app')).toMatchObject({ matched: 12, delivered: 12, dead: 0 });
  const steps = Object.groupBy(
    receive().map(({ body }) => textOf(body)),
    (text) => text[0],
  );
  expect(steps).toEqual(Object.fromEntries([...'abc'].map((rkey) => [rkey, [1, 2, 3, 4].map((step) => rkey + step)])));
});

test('format 3 opens: a ledger, a list, a repair under way and an event in Tap’s format', async ({ rig }) => {
  const sent = () =>
    rig.network.calls.flatMap(({ host, body }) => (host === 'receiver.example.com' ? [JSON.parse(body)] : []));
  rig.network.intercept = ({ host }) => (host === 'receiver.example.com' ? 200 : undefined);
  author(rig, ALICE, { handle: 'ann.example.com' }).put('b', 'b', { unseen: true });
  author(rig, BOB);
  await loadFixture(rig, 'format-3');
  await rig.must('POST', '/subscriptions/app/resume');
  expect(await atRest(rig, 'app')).toMatchObject({ records: 3, accounts: 1 });
  await rig.must('POST', '/subscriptions/app/repair');
  await atRest(rig, 'app');
  const shown = sent().map(({ record, identity }) => (record ? `${record.action} ${record.rkey}` : identity.did));
  expect(sorted(shown)).toEqual(['create c', 'delete a', 'delete c', BOB]);
});

test('format 4 opens: attempts, an API key and a bot’s encrypted password', async ({ rig }) => {
  rig.network.add({ did: BOB });
  rig.network.intercept = ({ path }) => (path.startsWith('/xrpc/') ? { body: { accessJwt: 'token' } } : undefined);
  await loadFixture(rig, 'format-4');
  const { apiKey } = JSON.parse(readFileSync('test/fixtures/format-4.json', 'utf8'));
  const found = await rig.fetch(`/deliveries?did=${ALICE}`, { headers: { authorization: `Bearer ${apiKey}` } });
  expect((await found.json()).deliveries.map(({ outcome }) => outcome)).toEqual(['waiting', 'delivered']);
  await rig.must('POST', '/subscriptions/bot/resume');
  await rig.settled(2, 'bot');
  expect(rig.network.calls.filter(({ body }) => body).map(({ body }) => JSON.parse(body))).toMatchObject([
    { password: 'fixture-password' },
    { record: { text: 'waiting' } },
  ]);
});

test('format 5 opens: a retry with an edit behind it, a receipt, and a commit that waits for its key', async ({
  rig,
}) => {
  const { messages, publicKey } = JSON.parse(readFileSync('test/fixtures/format-5.json', 'utf8'));
  const sent = () =>
    rig.network.calls.flatMap(({ host, body }) => (host === 'receiver.example.com' ? [textOf(body)] : []));
  rig.network.add({ did: 'did:web:ann.example.com', key: publicKey });
  rig.network.intercept = ({ host, path }) =>
    host === 'receiver.example.com' ? 200 : path.startsWith('/xrpc/') ? 503 : undefined;
  // A wrong setting holds deliveries until the message has come a second time, and its receipt is read.
  await loadFixture(rig, 'format-5', { STALL_TIMEOUT_SECONDS: 'wrong' });
  await rig.fetch('/lab/consume', { method: 'POST', body: JSON.stringify([{ body: messages[0], attempts: 2 }]) });
  const source = { SOURCE: 'firehose', FIREHOSE_URL: rig.upstream.url('firehose'), VERIFY_COMMITS: 'true' };
  await rig.runtime.restart({ STALL_TIMEOUT_SECONDS: '', ...source });
  await rig.must('POST', '/subscriptions/app/resume');
  expect(await rig.settled(5, 'app')).toMatchObject({ matched: 5, delivered: 5, dead: 0 });
  expect([sorted(sent()), sent().filter((text) => text !== 'd1')]).toEqual([
    ['a1', 'a2', 'd1'],
    ['a1', 'a2'],
  ]);
  expect((await rig.subscription('app')).ledger.records).toBe(4);
});

test('format 6 opens: plain and compressed packs, and the attempts of both', async ({ rig }) => {
  rig.network.intercept = ({ host }) => (host === 'receiver.example.com' ? 200 : undefined);
  await loadFixture(rig, 'format-6');
  const { deliveries } = await rig.get(`/deliveries?did=${ALICE}`);
  expect(deliveries.map(({ outcome }) => outcome)).toEqual([
    ...Array(3).fill('waiting'),
    ...Array(3).fill('delivered'),
  ]);
  await rig.must('POST', '/subscriptions/app/resume');
  expect(await rig.settled(6, 'app')).toMatchObject({ matched: 6, delivered: 6, dead: 0 });
  const sent = rig.network.calls.flatMap(({ host, body }) => (host === 'receiver.example.com' ? [textOf(body)] : []));
  const long = (name) => `${name} ${'東京 '.repeat(3000)}`;
  expect(sorted(sent)).toEqual(sorted(['short', long('waiting'), long('waiting too')]));
});

test('storage of a later format is refused with the reason', async ({ rig }) => {
  await rig.start();
  await rig.runtime.restart({}, LOADER.script);
  await runSql(rig, [["UPDATE state SET value = '99' WHERE key = 'format'"]]);
  await rig.runtime.restart({}, inject('script'));
  expect((await rig.get('/health')).problems.join()).toMatch(/format 99, which is newer than this release/);
});

test('deployed over jethook, it goes on from its cursor and delivers what its queue still holds', async ({ rig }) => {
  await rig.start({}, { ...LOADER, connect: false });
  const [queued, ...missed] = commits(3);
  const event = JSON.parse(queued);
  await rig.fetch('/put', { method: 'POST', body: JSON.stringify(['stats', { cursor: event.time_us }]) });
  rig.upstream.publish(missed);
  await rig.runtime.restart({}, inject('script'));
  const queue = await rig.runtime.miniflare.getQueueProducer('JETSTREAM_QUEUE');
  await queue.send({ event, queuedAt: new Date().toISOString(), retryCount: 0 });
  await rig.settled(3);
  await rig.runtime.restart();
  rig.upstream.publish(commits(1));
  await rig.settled(4);
  expect(sorted(rig.receiver.bodies.slice(0, -1))).toEqual(sorted([queued, ...missed]));
});
