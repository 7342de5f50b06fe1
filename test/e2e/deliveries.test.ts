import { expect } from 'vitest';
import { ALICE, BOB, commit, commits, POST } from '../support/events.ts';
import { test, until } from '../support/rig.ts';

const find = async (rig, query) => (await rig.must('GET', `/deliveries?${new URLSearchParams(query)}`)).deliveries;
const outcomes = async (rig, query) => (await find(rig, query)).map(({ outcome, attempt }) => `${outcome} ${attempt}`);

test.concurrent('an event is found by link, URI, account, id and outcome, wherever it is', async ({ rig }) => {
  rig.network.add({ did: ALICE, handle: 'alice.example.com' });
  rig.receiver.answer = ({ body }) =>
    body.includes('bad') || rig.receiver.calls.length === 1 ? { status: 500, body: 'oops' } : { body: 'saved' };
  await rig.start({ RETRY_SCHEDULE_SECONDS: '0.1' });
  rig.upstream.publish([commit({ rkey: 'good' })]);
  await rig.settled(1);
  rig.upstream.publish([commit({ did: BOB, text: 'bad' })]);
  await until(async () => (await rig.subscription()).counters.dead === 1);
  await rig.must('POST', '/subscriptions/default/pause');
  rig.upstream.publish([commit({ rkey: 'held' })]);
  await until(async () => (await rig.subscription()).counters.pending === 1);
  await rig.runtime.restart();

  const [id, uri] = [rig.receiver.calls[0].headers['webhook-id'], `at://${ALICE}/${POST}/good`];
  const about = { id, uri, subscription: 'default', time: expect.any(String), durationMs: expect.any(Number) };
  for (const query of [{ id }, { uri }, { uri: 'https://bsky.app/profile/alice.example.com/post/good' }]) {
    expect(await find(rig, query)).toEqual([
      { ...about, outcome: 'delivered', status: 200, attempt: 2, error: null, response: 'saved' },
      { ...about, outcome: 'failed', status: 500, attempt: 1, error: 'HTTP 500: oops', response: null },
    ]);
  }
  expect(await outcomes(rig, { did: BOB })).toEqual(['dead 2', 'failed 2', 'failed 1']);
  expect(await outcomes(rig, { did: ALICE })).toEqual(['waiting 0', 'delivered 2', 'failed 1']);
  expect(await outcomes(rig, { outcome: 'waiting', subscription: 'default' })).toEqual(['waiting 0']);
  expect(await outcomes(rig, { uri: uri.slice(0, -1) })).toEqual([]);
  expect((await rig.call('GET', '/deliveries?outcome=lost')).body.message).toMatch(/^outcome: /);
});

test.concurrent('pages give each attempt once, and the record takes no row for an event', async ({ rig }) => {
  await rig.start({ WEBHOOK_BATCH_SIZE: '100', FLUSH_INTERVAL_MS: '500' });
  await rig.runtime.takeUsage();
  rig.upstream.publish(commits(1000));
  await rig.settled(1000);
  expect((await rig.runtime.takeUsage()).rowsWritten).toBeLessThan(200);
  const ids = [];
  for (let cursor = ''; cursor !== null; ) {
    const page = await rig.get(`/deliveries?limit=170&cursor=${cursor}`);
    ids.push(...page.deliveries.map(({ id }) => id));
    cursor = page.cursor;
  }
  expect(ids.sort()).toEqual(rig.receiver.bodies.flatMap((body) => JSON.parse(body).events.map(({ id }) => id)).sort());
});
