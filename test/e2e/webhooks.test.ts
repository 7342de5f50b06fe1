import * as fc from 'fast-check';
import { Webhook } from 'standardwebhooks';
import { describe, expect } from 'vitest';
import { commit, commits, POST, textOf } from '../support/events.ts';
import { sorted, test, until } from '../support/rig.ts';

const secretOf = (word) => `whsec_${btoa(word.padEnd(32, '.'))}`;
const idsIn = (body) => JSON.parse(body).events.map(({ id }) => id);

/** Stores events while the subscription is paused, so that they leave together. */
async function sendTogether(rig, events, id = 'default') {
  await rig.must('POST', `/subscriptions/${id}/pause`);
  rig.upstream.publish(events);
  await until(async () => (await rig.subscription(id)).backlog.events === events.length);
  await rig.must('POST', `/subscriptions/${id}/resume`);
}

describe.concurrent('requests', () => {
  test.for(['1', '5'])('are signed with each secret of a rotation, in batches of %s', async (size, { rig }) => {
    await rig.start({ WEBHOOK_SECRET: `${secretOf('new')}, ${secretOf('old')}`, WEBHOOK_BATCH_SIZE: size });
    rig.upstream.publish(commits(7, { text: 'naïve 東京' }));
    await rig.settled(7);
    for (const { body, headers } of rig.receiver.calls) {
      for (const word of ['new', 'old']) expect(new Webhook(secretOf(word)).verify(body, headers)).toBeTruthy();
      expect(() => new Webhook(secretOf('other')).verify(body, headers)).toThrow();
    }
  });

  test('hold batches capped by count and by bytes', async ({ rig }) => {
    await rig.start({ WEBHOOK_BATCH_SIZE: '10' });
    const sized = (characters) => commit({ recordText: `{"text":"${'€'.repeat(characters)}"}` });
    await sendTogether(rig, [...commits(25), sized(130_000), sized(130_000), sized(130_000), sized(400_000)]);
    await rig.settled(29);
    const { bodies } = rig.receiver;
    expect(new Set(bodies.flatMap(idsIn)).size).toBe(29);
    expect(Math.max(...bodies.map((body) => idsIn(body).length))).toBe(10);
    expect(bodies.filter((body) => Buffer.byteLength(body) > 1e6).map((body) => idsIn(body).length)).toEqual([1]);
  });

  test('go one at a time in stream order when ordered, held back by a failing event', async ({ rig }) => {
    await rig.startBare({ RETRY_SCHEDULE_SECONDS: '0.1,0.1' });
    const events = commits(300);
    let [open, mostOpen, failures] = [0, 0, 0];
    const answer = async ({ body }) => {
      mostOpen = Math.max(mostOpen, ++open);
      await new Promise(setImmediate);
      open--;
      return body === events[200] || (body === events[7] && failures++ < 2) ? 500 : 200;
    };
    const receiver = await rig.subscribe('app', {}, { ordered: true, answer });
    rig.upstream.publish(events);
    expect(await rig.settled(299, 'app')).toMatchObject({ dead: 1 });
    const tries = (event, index) => ([7, 200].includes(index) ? [event, event, event] : [event]);
    expect(receiver.calls.map(({ body }) => body)).toEqual(events.flatMap(tries));
    expect(mostOpen).toBe(1);
  });

  test('are spaced by ratePerMinute', async ({ rig }) => {
    await rig.startBare();
    const receiver = await rig.subscribe('app', {}, { ratePerMinute: 120 });
    rig.upstream.publish(commits(6));
    await rig.settled(6, 'app');
    const times = receiver.calls.map(({ atMs }) => atMs);
    for (let index = 2; index < 6; index++) expect(times[index] - times[index - 2]).toBeGreaterThanOrEqual(990);
  });
});

describe.concurrent('an answer of', () => {
  test('410 pauses the subscription and keeps its events', async ({ rig }) => {
    await rig.start();
    rig.receiver.answer = () => 410;
    rig.upstream.publish(commits(20));
    await until(async () => (await rig.subscription()).state === 'paused');
    expect((await rig.get('/health')).problems.join()).toMatch(/says that it is gone/);
    rig.receiver.answer = () => 204;
    await rig.must('POST', '/subscriptions/default/resume');
    expect(await rig.settled(20)).toMatchObject({ delivered: 20, retried: 0 });
  });

  test('413 splits a batch', async ({ rig }) => {
    await rig.start({ WEBHOOK_BATCH_SIZE: '100' });
    rig.receiver.answer = ({ body }) => (idsIn(body).length > 3 ? 413 : 200);
    await sendTogether(rig, commits(100));
    expect(await rig.settled(100)).toMatchObject({ delivered: 100, retried: 0 });
    expect(rig.receiver.bodies.flatMap(idsIn)).toHaveLength(100);
  });

  test.for([429, 503])('%i with Retry-After makes the subscription wait', async (status, { rig }) => {
    await rig.start();
    rig.receiver.answer = () => (rig.receiver.calls.length === 1 ? { status, headers: { 'retry-after': '2' } } : 200);
    rig.upstream.publish(commits(1));
    await until(async () => (await rig.subscription()).lastError);
    rig.upstream.publish(commits(4));
    await rig.settled(5);
    const [refused, next] = rig.receiver.calls;
    expect(next.atMs - refused.atMs).toBeGreaterThanOrEqual(1990);
  });

  test('500 to a batch repeats the same batch under the same id', async ({ rig }) => {
    await rig.start({ WEBHOOK_BATCH_SIZE: '10' });
    rig.receiver.answer = () => (rig.receiver.calls.length === 1 ? 500 : 200);
    await sendTogether(rig, commits(6));
    await rig.settled(6);
    const [first, second] = rig.receiver.calls.map(({ body, headers }) => [body, headers['webhook-id']]);
    expect(second).toEqual(first);
  });
});

test.concurrent.for([0, 10])(
  'a receiver that was seen to hang %i minutes ago delays no other',
  async (minutes, { rig }) => {
    await rig.start({ WEBHOOK_TIMEOUT_SECONDS: '4', RETRY_SCHEDULE_SECONDS: '3600', STALL_TIMEOUT_SECONDS: '3600' });
    const hanging = await rig.subscribe('hanging', {}, { answer: () => 'hang' });
    rig.upstream.publish(commits(1));
    await until(async () => (await rig.subscription('hanging')).lastError);
    await rig.runtime.setFaults({ clockAheadMs: minutes * 60_000 });
    for (let sent = 2; sent <= 5; sent++) {
      rig.upstream.publish(commits(1));
      await rig.settled(sent);
      await until(() => hanging.calls.length === 2);
    }
    // Its second request has yet to time out, so none of those four waited for it.
    expect((await rig.subscription('hanging')).counters.retried).toBe(1);
  },
);

describe.concurrent('dead letters', () => {
  test('are listed in pages, deleted, and replayed under the same id', async ({ rig }) => {
    await rig.start({ RETRY_SCHEDULE_SECONDS: '0' });
    rig.receiver.answer = ({ body }) => (textOf(body) === 'bad' ? { status: 422, body: 'no' } : 200);
    rig.upstream.publish([
      ...commits(3, { text: 'bad' }),
      commit({ recordText: '{"text":"bad","n":9007199254740993}' }),
    ]);
    await until(async () => (await rig.subscription()).counters.dead === 4);
    await rig.runtime.restart();

    const first = await rig.get('/dead-letters?subscription=default&limit=3');
    const second = await rig.get(`/dead-letters?subscription=default&cursor=${first.cursor}`);
    const ids = [...first.deadLetters, ...second.deadLetters].map(({ id }) => id);
    expect([first.deadLetters.length, second.cursor]).toEqual([3, null]);
    expect(new Set(ids)).toEqual(new Set(rig.receiver.calls.map(({ headers }) => headers['webhook-id'])));
    expect(first.deadLetters[0]).toMatchObject({ error: 'HTTP 422: no', attempts: 2 });

    rig.receiver.answer = () => 200;
    expect((await rig.must('POST', '/dead-letters/delete', { subscription: 'default', ids: [ids[0]] })).count).toBe(1);
    expect((await rig.must('POST', '/dead-letters/replay', { subscription: 'default' })).count).toBe(3);
    expect(await rig.settled(3)).toMatchObject({ matched: 4, delivered: 3, discarded: 1, dead: 0 });
    expect(sorted(rig.receiver.accepted.map(({ headers }) => headers['webhook-id']))).toEqual(sorted(ids.slice(1)));
    expect((await rig.call('POST', '/dead-letters/replay', { subscription: 'nobody' })).status).toBe(404);
  });

  test('are not needed when a URL is fixed: the backlog goes to the new one', async ({ rig }) => {
    await rig.startBare({ RETRY_SCHEDULE_SECONDS: '3600' });
    await rig.subscribe('app', {}, { answer: () => 404 });
    const events = commits(50);
    rig.upstream.publish(events);
    await until(async () => (await rig.subscription('app')).state === 'down');
    const fixed = await rig.subscribe('app');
    await rig.settled(50, 'app');
    expect(sorted(fixed.bodies)).toEqual(sorted(events));
  });
});

test.concurrent('the books balance under random faults', async ({ rig }) => {
  await rig.startBare({ RETRY_SCHEDULE_SECONDS: '0.01,0.01' });
  const step = fc.record({
    events: fc.integer({ min: 1, max: 25 }),
    faults: fc.record({ queue: fc.constantFrom(undefined, 'twice', 'refuse'), kvDown: fc.boolean() }),
    action: fc.constantFrom('/reconnect', '/dead-letters/replay', '/dead-letters/delete', '/subscriptions/app/resume'),
  });
  const scenario = fc.record({
    batchSize: fc.constantFrom(1, 7),
    ordered: fc.boolean(),
    replies: fc.array(fc.constantFrom(200, 200, 200, 500, 400, 413, 410, 'reset'), { minLength: 5, maxLength: 12 }),
    steps: fc.array(step, { minLength: 3, maxLength: 6 }),
  });
  await rig.subscribe('witness', { collections: [POST] }, { destination: { batchSize: 1000 } });
  let run = 0;
  const balances = fc.asyncProperty(scenario, async ({ batchSize, ordered, replies, steps }) => {
    const collection = `com.example.run${run++}`;
    const answer = () => replies[receiver.calls.length % replies.length];
    const options = { ordered, answer, destination: { batchSize } };
    const receiver = await rig.subscribe('app', { collections: [collection] }, options);
    let published = 0;
    const books = async () => {
      const { matched, delivered, pending, dead, discarded } = (await rig.subscription('app')).counters;
      expect(matched).toBe(delivered + pending + dead + discarded);
      return { matched, delivered, pending };
    };
    for (const { events, faults, action } of steps) {
      await rig.runtime.setFaults(faults);
      rig.upstream.publish(commits(events, { collection }));
      published += events;
      await until(async () => (await books()).matched === published);
      await rig.must('POST', action, { subscription: 'app' });
    }
    await rig.runtime.setFaults({});
    await until(async () => {
      await rig.must('POST', '/subscriptions/app/resume');
      return (await books()).pending === 0;
    });
    const accepted = batchSize === 1 ? receiver.bodies : receiver.bodies.flatMap(idsIn);
    const { delivered } = await books();
    expect([accepted.length, new Set(accepted).size]).toEqual([delivered, delivered]);
    await rig.must('DELETE', '/subscriptions/app');
  });
  await fc.assert(balances, { seed: 3, numRuns: 8, endOnFailure: true });
});
