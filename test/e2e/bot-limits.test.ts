import { expect } from 'vitest';
import { ALICE, BOB, commits, LIKE, POST } from '../support/events.ts';
import { test, until } from '../support/rig.ts';

test('a bot waits as a 429 asks, and an account’s bots share 8 records a minute', async ({ rig }) => {
  rig.network.add({ did: BOB });
  const writes = () => rig.network.calls.filter(({ path }) => path.endsWith('putRecord'));
  rig.network.intercept = ({ path }) => {
    if (path.endsWith('createSession')) return { body: { accessJwt: 'token' } };
    if (!path.endsWith('putRecord')) return undefined;
    const reset = String(Math.ceil(Date.now() / 1000) + 2);
    return writes().length > 1
      ? { body: {} }
      : { status: 429, headers: { 'ratelimit-remaining': '0', 'ratelimit-reset': reset } };
  };
  await rig.startBare({ STALL_TIMEOUT_SECONDS: '3600' });
  const destination = {
    type: 'record',
    account: BOB,
    appPassword: 'a',
    collection: POST,
    template: { text: '{{link}}', from: '{{collection}}' },
  };
  await rig.must('PUT', '/subscriptions/bot', { destination, filter: { collections: [POST] } });
  await rig.connected();
  rig.upstream.publish(commits(20, { did: ALICE }));
  const delivered = (count) => until(async () => (await rig.subscription('bot')).counters.delivered === count);
  await delivered(7);
  expect(JSON.parse(writes()[0].body).record).toMatchObject({
    text: expect.stringContaining(`https://bsky.app/profile/${ALICE}/post/`),
    from: POST,
  });
  expect(writes()[1].atMs - writes()[0].atMs).toBeGreaterThan(1900);
  await rig.runtime.setFaults({ clockAheadMs: 61_000 });
  await rig.runtime.tick();
  await delivered(15);
  expect(writes()).toHaveLength(16);

  await rig.must('PUT', '/subscriptions/other', { destination, filter: { collections: [LIKE] } });
  await rig.runtime.setFaults({ clockAheadMs: 125_000 });
  await rig.runtime.tick();
  await until(() => rig.runtime.isQueueEmpty());
  expect(writes()).toHaveLength(16);
  await rig.runtime.setFaults({ clockAheadMs: 185_000 });
  await rig.runtime.tick();
  await delivered(20);
});
