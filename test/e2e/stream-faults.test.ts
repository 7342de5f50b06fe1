import { describe, expect } from 'vitest';
import { commit, commits, nextUs } from '../support/events.ts';
import { expectEachOnce, test, until } from '../support/rig.ts';

describe.concurrent('nothing is lost or repeated when', () => {
  test.for(['jetstream-v1', 'jetstream-v2', 'firehose'])('the socket is cut (%s)', async (wire, { rig }) => {
    await rig.start({}, { wire });
    const events = commits(60);
    rig.upstream.publish(events.slice(0, 30));
    await rig.settled(30);
    rig.upstream.cut();
    rig.upstream.publish(events.slice(30));
    await expectEachOnce(rig, events);
    expect(await rig.get('/status')).toMatchObject({ connected: true, reconnects: 1 });
    expect(rig.upstream.open).toHaveLength(1);
  });

  test('the socket is open but silent, and the next host takes over by time', async ({ rig }) => {
    const second = await rig.newUpstream();
    await rig.start({ JETSTREAM_URL: `${rig.upstream.url()}, ${second.url()}`, STALL_TIMEOUT_SECONDS: '3' });
    const events = commits(20);
    rig.upstream.publish(events.slice(0, 10));
    await rig.settled(10);
    rig.upstream.mute();
    // Another host stamps the same events differently.
    const restamped = events.map((text) => text.replace(/(?<="time_us":)\d+/, (us) => String(Number(us) - 2_000_000)));
    second.publish(restamped);
    await expectEachOnce(rig, [...events.slice(0, 10), ...restamped.slice(10)]);
    expect(Number(second.handshakes[0].searchParams.get('cursor'))).toBe(JSON.parse(events[9]).time_us - 30_000_000);
    expect(rig.upstream.clients[0].socket.readyState).toBe(WebSocket.CLOSED);
  });

  test.for([503, 'hang'])('the handshake is refused (%s)', async (refusal, { rig }) => {
    rig.upstream.refuse = refusal;
    await rig.start({ STALL_TIMEOUT_SECONDS: '2' }, { connect: false });
    const { lastError } = await until(async () => {
      const status = await rig.get('/status');
      return status.lastError && status;
    });
    expect(lastError).toMatch(refusal === 503 ? /HTTP 503/ : /did not answer/);
    const events = commits(10);
    rig.upstream.publish(events);
    rig.upstream.refuse = undefined;
    await expectEachOnce(rig, events);
  });

  test('the socket drops before the first event', async ({ rig }) => {
    await rig.start();
    rig.upstream.cut();
    const events = commits(10);
    rig.upstream.publish(events);
    await expectEachOnce(rig, events);
  });

  test('the runtime is killed before the first event', async ({ rig }) => {
    await rig.start();
    await rig.runtime.kill();
    const events = commits(10);
    rig.upstream.publish(events);
    await rig.runtime.restart();
    await expectEachOnce(rig, events);
  });

  test('a replay starts an hour early', async ({ rig }) => {
    await rig.start();
    const events = [];
    for (const agoMinutes of [60, 30, 2, 0]) {
      const step = commits(5, { timeUs: nextUs() - agoMinutes * 60_000_000 });
      events.push(...step);
      rig.upstream.publish(step);
      await rig.settled(events.length);
    }
    rig.upstream.replayEarlier = 1000;
    rig.upstream.cut();
    events.push(commit());
    rig.upstream.publish(events.slice(-1));
    await expectEachOnce(rig, events);
    expect((await rig.get('/stats')).duplicates).toBe(20);
  });

  test('time steps back, stands still or leaps, also across a cut', async ({ rig }) => {
    await rig.start();
    const nowUs = nextUs();
    const at = (...seconds) => seconds.map((offset) => commit({ timeUs: nowUs + offset * 1e6 }));
    const [before, after] = [at(0, -3, 0, -600, 1e6, 0), at(-2, -40, 0, 1)];
    rig.upstream.publish(before);
    await rig.settled(before.length);
    expect((await rig.get('/stats')).cursor).toBe(nowUs);
    rig.upstream.cut();
    rig.upstream.publish(after);
    await expectEachOnce(rig, [...before, ...after]);
  });

  test('a restart replays what was already delivered', async ({ rig }) => {
    await rig.start();
    const events = commits(40);
    rig.upstream.publish(events.slice(0, 20));
    await rig.settled(20);
    await rig.runtime.restart();
    rig.upstream.publish(events.slice(20));
    await expectEachOnce(rig, events);
    expect(await rig.get('/stats')).toMatchObject({ totalEvents: 40, duplicates: 20 });
  });

  test('storage fails for a while', async ({ rig }) => {
    await rig.start();
    await rig.runtime.setFaults({ storageDown: true });
    const events = commits(20);
    rig.upstream.publish(events);
    await until(() => rig.upstream.open.length === 0);
    expect((await rig.get('/health')).problems.join()).toMatch(/Storage failed/);
    await rig.runtime.setFaults({});
    await rig.runtime.tick();
    await expectEachOnce(rig, events);
  });
});

test.concurrent('a burst of reconnects leaves one socket', async ({ rig }) => {
  await rig.start();
  await Promise.all(Array.from({ length: 20 }, () => rig.must('POST', '/reconnect')));
  await rig.connected();
  const events = commits(5);
  rig.upstream.publish(events);
  await expectEachOnce(rig, events);
  expect(rig.upstream.open).toHaveLength(1);
});
