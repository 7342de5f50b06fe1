import { expect } from 'vitest';
import { corpusLines, hasCorpus } from '../support/corpus.ts';
import { ALICE, accountEvent, commit, commits, LIKE, POST } from '../support/events.ts';
import { sorted, test, until } from '../support/rig.ts';

test('the cron alone starts the stream, and a commit is posted as jethook posted it', async ({ rig }) => {
  await rig.start({ WEBHOOK_BEARER_TOKEN: 'receiver-token', JETSTREAM_COLLECTIONS: POST }, { connect: false });
  await until(() => rig.upstream.open.length === 1);
  const [like, identity, event] = [commit({ collection: LIKE }), accountEvent('identity', ALICE), commit()];
  rig.upstream.publish([like, identity, event]);
  await rig.settled(1);

  expect(rig.upstream.open[0].url.search).toBe(`?wantedCollections=${POST}`);
  expect(rig.receiver.calls).toMatchObject([
    {
      method: 'POST',
      body: event,
      headers: {
        'content-type': 'application/json',
        'user-agent': 'Jetstream-Unified/1.0',
        authorization: 'Bearer receiver-token',
        'webhook-id': expect.stringMatching(/^evt_[\w-]{22}$/),
      },
    },
  ]);
  expect(await rig.get('/stats')).toMatchObject({
    cursor: JSON.parse(event).time_us,
    eventCounts: { [POST]: 1 },
    totalEvents: 1,
    totalReceived: 2,
    lastEventTime: expect.stringMatching(/^20.*Z$/),
    filtered: 1,
    delivery: { pending: 0, delivered: 1, retried: 0, dead: 0 },
  });
  expect(await rig.get('/status')).toMatchObject({
    connected: true,
    readyState: 1,
    source: 'jetstream',
    reconnects: 0,
  });
  expect(await rig.get('/health')).toEqual({
    status: 'healthy',
    worker: 'jetstream-unified',
    timestamp: expect.any(String),
  });
  expect(Object.keys((await rig.get('/')).endpoints)).toContain('/stats');
});

test.skipIf(!hasCorpus)('the 150 commits of a production capture arrive once each, byte for byte', async ({ rig }) => {
  await rig.start();
  const lines = corpusLines('jetstream-corpus/expected_v1.jsonl');
  rig.upstream.publish(lines);
  await rig.settled(150);
  expect(rig.receiver.bodies).toHaveLength(150);
  expect(sorted(rig.receiver.bodies)).toEqual(sorted(lines.filter((line) => JSON.parse(line).kind === 'commit')));
});

const awkward = () => [
  commit({ recordText: `{"text":"${'x'.repeat(900_000)}"}` }),
  commit({ recordText: `{"text":"${'€'.repeat(45_000)}"}` }),
  commit({ recordText: `{"text":"${'\\u0001'.repeat(900_000)}"}` }),
  commit({ recordText: '{"n":9007199254740993, "f":1.0}' }),
  commit({ recordText: `{"deep":${'['.repeat(20_000)}${']'.repeat(20_000)}}` }),
  commit({ recordText: '{"text":"a\\u0000b\\ud800"}' }),
  commit({ recordText: '{"text":null,"langs":7,"reply":"no","__proto__":{"x":1}}' }),
  commit({ recordText: 'null' }),
  commit({ did: 'did:web:pds.example%3A8080', rkey: 'a:b:c' }),
];

test.for(['jetstream-v1', 'jetstream-v2'])('awkward events arrive byte for byte from %s', async (wire, { rig }) => {
  await rig.start({}, { wire });
  const events = awkward();
  rig.upstream.publish(events);
  await rig.settled(events.length);
  expect(rig.receiver.bodies).toHaveLength(events.length);
  expect(events.map((event) => rig.receiver.bodies.includes(event))).not.toContain(false);
});

test('awkward events keep their text inside a batch', async ({ rig }) => {
  await rig.start({ WEBHOOK_BATCH_SIZE: '50' });
  const events = awkward();
  rig.upstream.publish(events);
  await rig.settled(events.length);
  const all = rig.receiver.bodies.join('');
  expect(events.map((event) => all.includes(`${event.slice(0, -1)},"id":"evt_`))).not.toContain(false);
});

test('frames that are no event are counted and skipped, and the socket stays open', async ({ rig }) => {
  await rig.start();
  const event = commit();
  rig.upstream.publish(['{', 'null', '{"kind":"commit"}', `{"kind":"novel","did":"${ALICE}"}`, event]);
  await rig.settled(1);
  expect(rig.receiver.bodies).toEqual([event]);
  expect(await rig.get('/stats')).toMatchObject({ malformed: 3, totalReceived: 2 });
  expect(rig.upstream.clients).toHaveLength(1);
});

test('an event past the size limit is counted and logged by its URI', async ({ rig }) => {
  await rig.start();
  rig.upstream.publish([commit({ rkey: 'huge', recordText: `{"text":"${'x'.repeat(16_000_001)}"}` }), commit()]);
  await rig.settled(1);
  expect(await rig.get('/stats')).toMatchObject({ oversized: 1, totalEvents: 1 });
  expect(await rig.logText()).toContain(`at://${ALICE}/${POST}/huge`);
});

test('eventCounts stays bounded whatever names strangers choose', async ({ rig }) => {
  await rig.start({ WEBHOOK_BATCH_SIZE: '500' });
  const names = ['__proto__', `a.b.${'c'.repeat(5000)}`, ...Array.from({ length: 598 }, (_, n) => `com.example.c${n}`)];
  rig.upstream.publish(names.map((collection) => commit({ collection })));
  await rig.settled(600);
  const { eventCounts } = await rig.get('/stats');
  expect(Object.keys(eventCounts).length).toBeLessThanOrEqual(251);
  expect(Object.values(eventCounts).reduce((sum, count) => sum + count)).toBe(600);
});

test('the first event after a quiet spell does not wait for the flush interval', async ({ rig }) => {
  await rig.start({ FLUSH_INTERVAL_MS: '60000' });
  rig.upstream.publish([commit()]);
  await rig.settled(1);
  rig.upstream.publish(commits(3));
  await until(async () => (await rig.get('/stats')).totalEvents === 4);
  expect(rig.receiver.bodies).toHaveLength(1);
  rig.upstream.publish(commits(497));
  expect((await rig.settled(501)).delivered).toBe(501);
});

test('logs are structured, and have a line for each event only with DEBUG', async ({ rig }) => {
  await rig.start();
  rig.upstream.publish(commits(100));
  await rig.settled(100);
  expect(rig.runtime.logs.map((line) => JSON.parse(line).type)).toEqual(['connection']);

  await rig.runtime.restart({ DEBUG: 'true' });
  await rig.connected();
  rig.upstream.publish(commits(5));
  await until(() => rig.runtime.logs.filter((line) => line.includes('"type":"event"')).length === 5);
});
