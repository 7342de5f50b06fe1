import { describe, expect } from 'vitest';
import { accountDid } from '../../src/cli/simulator/traffic.ts';
import { commit, commits, LIKE, noise, POST } from '../support/events.ts';
import { expectEachOnce, test, until } from '../support/rig.ts';

const large = (length) => Array.from({ length }, () => commit({ text: noise(20_000) }));
const problems = async (rig) => (await rig.get('/health')).problems?.join() ?? '';

describe.concurrent('at Cloudflare’s limits', () => {
  test('the subscription that holds most is full near MAX_STORAGE_MB, and the others go on', async ({ rig }) => {
    await rig.start({ JETSTREAM_COLLECTIONS: LIKE, MAX_STORAGE_MB: '3' });
    await rig.subscribe('hoard');
    await rig.must('POST', '/subscriptions/hoard/pause');
    await until(async () => {
      rig.upstream.publish(large(5));
      return problems(rig);
    });
    expect(await problems(rig)).toMatch(/hoard is full.*MAX_STORAGE_MB/);
    const likes = commits(5, { collection: LIKE });
    rig.upstream.publish(likes);
    await expectEachOnce(rig, likes);
    await rig.must('POST', '/subscriptions/hoard/resume');
    await until(async () => (await problems(rig)) === '');
  });

  test('a database that fills all the same shows on /health, can be deleted from, and loses nothing', async ({
    rig,
  }) => {
    await rig.start({ JETSTREAM_COLLECTIONS: LIKE }, { experimental: true });
    await rig.subscribe('hoard');
    await rig.must('POST', '/subscriptions/hoard/pause');
    await rig.runtime.setFaults({ databaseBytes: 1000 * 4096 });
    const likes = commits(5, { collection: LIKE });
    rig.upstream.publish([...large(250), ...likes]);
    await until(() => problems(rig));
    await rig.runtime.tick();
    expect(await problems(rig)).toMatch(/database is full.*delete.*MAX_STORAGE_MB/);
    expect((await rig.must('DELETE', '/subscriptions/hoard')).discarded).toBeGreaterThan(50);
    await rig.runtime.tick();
    await expectEachOnce(rig, likes);
    await expect.poll(() => problems(rig), { timeout: 30_000 }).toBe('');
  });

  test('a 12.9 MB event that six subscriptions take is with one consumer at a time', async ({ rig }) => {
    await rig.startBare({}, { queueModel: true });
    let [open, mostOpen] = [0, 0];
    const answer = async () => {
      mostOpen = Math.max(mostOpen, ++open);
      await rig.get('/status');
      open--;
      return 200;
    };
    const ids = [...'abcdef'];
    for (const id of ids) await rig.subscribe(id, {}, { answer });
    await rig.runtime.setFaults({ queue: 'lose' });
    rig.upstream.publish([commit({ text: 'x'.repeat(12_900_000) })]);
    await until(async () => (await rig.get('/stats')).delivery.pending === 6);
    expect((await rig.runtime.takeUsage()).queueMessages).toBe(1);
    await rig.runtime.setFaults({ clockAheadMs: 21_000 });
    await rig.runtime.tick();
    for (const id of ids) await rig.settled(1, id);
    expect(mostOpen).toBe(1);
  });

  test('200 handles in one PUT are resolved within 50 requests a call', async ({ rig }) => {
    const accounts = Array.from({ length: 200 }, (_, n) => ({ did: accountDid(n), handle: `user${n}.example.com` }));
    for (const account of accounts) rig.network.add(account);
    await rig.startBare();
    await rig.runtime.setFaults({ requestLimit: 50 });
    await rig.subscribe('many', { dids: accounts.map(({ handle }) => handle) });
    expect((await rig.subscription('many')).filter.dids).toEqual(accounts.map(({ did }) => did));
    expect(rig.network.calls.length).toBeLessThan(450);
  });

  test('a destination that is a bare IP address gets a warning', async ({ rig }) => {
    await rig.start({ WEBHOOK_URL: 'https://203.0.113.7/hook' });
    expect((await rig.get('/health')).warnings).toEqual([expect.stringContaining('bare IP address')]);
  });

  test('a secret that changes without a deploy takes effect at the next cron', async ({ rig }) => {
    await rig.start({ JETSTREAM_COLLECTIONS: POST });
    await rig.runtime.cron();
    expect(rig.upstream.clients).toHaveLength(1);
    await rig.runtime.setFaults({ newSettings: { JETSTREAM_COLLECTIONS: LIKE } });
    await rig.runtime.cron();
    expect((await rig.subscription()).filter.collections).toEqual([LIKE]);
  });
});
