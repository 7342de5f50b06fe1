import { expect, test } from 'vitest';
import { inWorld } from '../support/world.ts';

async function backfill(world) {
  const { id } = await world.owner.call('POST', '/backfills', { subscription: 's' });
  const job = () => world.owner.call('GET', `/backfills/${id}`);
  await world.until(async () => (await job()).status !== 'running', 3_600_000, 2000);
  return job();
}

test('a copy that the owner resends goes before the rest of its backfill', () =>
  inWorld({}, async (world) => {
    world.write(300, { account: 0, isStreamed: false });
    const { receiver } = await world.subscribe('s', { concurrency: 1 });
    await backfill(world);
    await world.settled();
    const [{ id }] = receiver.stored;
    world.write(300, { account: 1, isStreamed: false });
    await backfill(world);
    await world.owner.call('POST', '/deliveries/resend', { subscription: 's', ids: [id] });
    const before = receiver.stored.length;
    await world.until(() => receiver.stored.slice(before).some((sent) => sent.id === id), 3000);
  }));

test('a backfill pages through a long list of accounts, a few requests at a time', () =>
  inWorld({ accounts: 520 }, async (world) => {
    world.write(520, { isStreamed: false });
    await world.subscribe('s');
    expect(await backfill(world)).toMatchObject({ accounts: { found: 520, done: 520, failed: 0 }, records: 520 });
    expect(world.hosts.calls.filter(({ method }) => method === 'listReposByCollection').length).toBeGreaterThan(2);
    expect(Math.max(...world.hosts.mostOpen.values())).toBe(3);
  }));

test.for([
  ['Retry-After', () => ({ 'retry-after': '90' })],
  ['RateLimit-Reset', (nowMs) => ({ 'ratelimit-reset': String(Math.ceil(nowMs / 1000) + 90) })],
])('a backfill obeys a 429 with %s', ([, headers]) =>
  inWorld({ accounts: 1 }, async (world) => {
    world.write(5, { isStreamed: false });
    const listings = () => world.hosts.calls.filter(({ method }) => method === 'listRecords');
    world.hosts.intercept = ({ url }) =>
      url.pathname.endsWith('listRecords') && listings().length === 1
        ? { status: 429, afterMs: 1, headers: headers(world.scene.clock.nowMs) }
        : undefined;
    await world.subscribe('s');
    expect((await backfill(world)).records).toBe(5);
    expect(listings()[1].atMs - listings()[0].atMs).toBeGreaterThanOrEqual(90_000);
  }),
);

test('an export that outruns its receiver waits for it, and is not given up for pages', () =>
  inWorld({ accounts: 1 }, async (world) => {
    world.write(25_000, { isStreamed: false });
    await world.subscribe('s', { isMirror: true, batchSize: 100, concurrency: 6 }, 500);
    expect(await world.settled()).toMatchObject({ delivered: 25_000 });
    expect(world.hosts.calls.filter(({ method }) => method === 'listRecords').length).toBeLessThan(10);
  }));
