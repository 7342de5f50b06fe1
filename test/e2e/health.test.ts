import { describe, expect } from 'vitest';
import { commit, commits, nextUs } from '../support/events.ts';
import { test, until } from '../support/rig.ts';

const MINUTE_MS = 60_000;

async function healthAfter(rig, minutes, faults) {
  await rig.runtime.setFaults({ clockAheadMs: minutes * MINUTE_MS, ...faults });
  const { status, body } = await rig.call('GET', '/health');
  return { status, text: [body.problems ?? [], body.warnings ?? []].flat().join('\n') };
}

describe.concurrent('/health', () => {
  test('names a wrong setting, and what was stored is delivered once it is mended', async ({ rig }) => {
    await rig.start();
    await rig.holdBack(commits(3));
    await rig.runtime.restart({ JETSTREAM_COLLECTIONS: 'posts' });
    const message = /JETSTREAM_COLLECTIONS: .*posts.* is not an NSID such as/;
    expect(await healthAfter(rig, 0)).toEqual({ status: 503, text: expect.stringMatching(message) });
    expect(await (await rig.fetch('/stats/html')).text()).toMatch(message);
    expect(await rig.logText()).toMatch(message);

    rig.upstream.publish(commits(2));
    await rig.runtime.restart({ JETSTREAM_COLLECTIONS: '*' });
    await rig.must('POST', '/subscriptions/default/resume');
    expect((await rig.settled(5)).delivered).toBe(5);
  });

  test('keeps the events of a subscription whose setting has gone missing', async ({ rig }) => {
    rig.receiver.answer = () => 500;
    await rig.start();
    rig.upstream.publish(commits(1));
    await until(async () => (await rig.subscription()).lastError);
    await rig.runtime.restart({ WEBHOOK_URL: '', WEBHOOK_TIMEOUT_SECONDS: '1' });
    expect((await healthAfter(rig, 0)).text).toMatch(/no longer in the settings, and holds 1 event/);
    rig.receiver.answer = () => 200;
    await rig.runtime.restart({ WEBHOOK_URL: rig.receiver.url });
    await healthAfter(rig, 1);
    await rig.runtime.tick();
    expect((await rig.settled(1)).delivered).toBe(1);
  });

  test('is healthy on a quiet stream', async ({ rig }) => {
    await rig.start();
    expect(await healthAfter(rig, 30)).toEqual({ status: 200, text: '' });
  });

  test('fails once the stream has been down for minutes', async ({ rig }) => {
    rig.upstream.refuse = 503;
    await rig.start({}, { connect: false });
    await until(async () => (await rig.get('/status')).lastError);
    expect((await healthAfter(rig, 0)).status).toBe(200);
    expect(await healthAfter(rig, 3)).toEqual({ status: 503, text: expect.stringMatching(/down for 3 min.*HTTP 503/) });
  });

  test('fails while the stream falls further behind, and not while it catches up', async ({ rig }) => {
    await rig.start({ STALL_TIMEOUT_SECONDS: '3600' });
    const startUs = nextUs();
    const arrive = async (minute, streamMinute) => {
      await healthAfter(rig, minute);
      rig.upstream.publish([commit({ timeUs: startUs + streamMinute * MINUTE_MS * 1000 })]);
      await rig.settled(rig.receiver.bodies.length + 1);
      return healthAfter(rig, minute);
    };
    await arrive(2, 0);
    await arrive(4, 1);
    expect(await arrive(6, 2)).toEqual({ status: 503, text: expect.stringMatching(/4 min behind and falling/) });
    expect((await arrive(7, 5)).status).toBe(200);
  });

  test('fails when the queue has taken nothing for minutes', async ({ rig }) => {
    await rig.start();
    await rig.runtime.setFaults({ queue: 'refuse' });
    rig.upstream.publish(commits(1));
    await until(async () => (await rig.logText()).includes('refused'));
    const health = await healthAfter(rig, 3, { queue: 'refuse' });
    expect(health).toEqual({ status: 503, text: expect.stringMatching(/queue refuses.*10250/) });
  });

  test('fails while a subscription falls behind, and not while it is paused or catches up', async ({ rig }) => {
    await rig.start({ WEBHOOK_CONCURRENCY: '1', WEBHOOK_TIMEOUT_SECONDS: '240', STALL_TIMEOUT_SECONDS: '3600' });
    let answers = Promise.withResolvers();
    rig.receiver.answer = () => answers.promise;
    rig.upstream.publish(commits(200));
    await until(async () => (await rig.subscription()).backlog.events === 200 && rig.receiver.calls.length === 1);
    expect((await healthAfter(rig, 1)).status).toBe(200);
    const text = expect.stringMatching(
      /default is falling behind.*200 events.*Raise its concurrency, send batches, or narrow/,
    );
    expect(await healthAfter(rig, 3)).toEqual({ status: 503, text });
    expect((await rig.subscription()).backlog.oldestSeconds).toBeGreaterThanOrEqual(180);

    const first = answers;
    answers = Promise.withResolvers();
    first.resolve(200);
    await until(() => rig.receiver.calls.length === 2);
    expect((await healthAfter(rig, 4)).status).toBe(200);
    expect((await healthAfter(rig, 5)).status).toBe(503);
    await rig.must('POST', '/subscriptions/default/pause');
    expect((await healthAfter(rig, 6)).status).toBe(200);
  });

  test('does not take an event that waits for its retry for falling behind', async ({ rig }) => {
    await rig.start({ RETRY_SCHEDULE_SECONDS: '3600', STALL_TIMEOUT_SECONDS: '3600' });
    rig.receiver.answer = () => 400;
    rig.upstream.publish([commit({ rkey: 'a' }), commit({ rkey: 'a', operation: 'delete' })]);
    await until(async () => (await rig.subscription()).counters.retried === 1);
    for (const minute of [1, 3, 4]) expect((await healthAfter(rig, minute)).status).toBe(200);
    expect((await rig.subscription()).backlog).toMatchObject({ events: 2, oldestSeconds: expect.closeTo(245, -1.5) });
  });

  test('reports a cursor older than the replay window as a possible gap', async ({ rig }) => {
    await rig.start();
    await rig.must('POST', '/cursor', { cursor: nextUs() - 40 * 3_600_000_000 });
    expect((await healthAfter(rig, 0)).text).toMatch(/Possible gap.*older than the 24 h/);
  });

  test('fails when the object does not answer', async ({ rig }) => {
    await rig.start();
    const health = await healthAfter(rig, 0, { unreachable: { snapshot: 1 } });
    expect(health).toEqual({ status: 503, text: expect.stringMatching(/does not answer/) });
  });
});
