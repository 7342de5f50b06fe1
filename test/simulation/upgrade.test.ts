import { describe, expect, test } from 'vitest';
import { checkTables } from '../../scripts/simulation/promises/mirror.ts';
import { checkOrder } from '../../scripts/simulation/promises/order.ts';
import { bodyOf, wishOf } from '../../scripts/simulation/world/subscription.ts';
import { releasedWorker } from '../support/release.ts';
import { inWorld, NOTE, worker } from '../support/world.ts';

const released = await releasedWorker('6e07a9b');
const format5 = await releasedWorker('e0c744f');

describe.skipIf(!released)('deployed over format 4, while its consumers run', () => {
  const cases = [false, 'account', true].flatMap((ordered) => [1, 7].map((batchSize) => ({ ordered, batchSize })));

  test.for(cases)('%j: every event arrives once and in order, retries and dead letters too', async (wish) => {
    for (let seed = 1; seed <= 6; seed++) {
      const settings = { RETRY_SCHEDULE_SECONDS: '2,2,20' };
      await inWorld({ seed, accounts: 12, settings, worker: released }, async (world) => {
        const { accounts, scene, cloudflare } = world;
        const { below } = scene.random;
        const subscription = await world.subscribe('s', { hearsAccounts: true, ...wish }, 100);
        const { receiver } = subscription;
        receiver.intercept = (events) =>
          events.some(({ change }) => change.n % 40 === 7) ? { status: 400 } : undefined;
        const upgradeAt = 10 + below(30);
        for (let step = 0; step < 45; step++) {
          for (let count = 0; count < 12; count++) {
            const account = accounts.at(below(12));
            if (below(25) === 0) accounts.announce(account, 'identity');
            else accounts.put(account, `${NOTE}/r${below(6)}`);
          }
          await world.sleep(below(2000));
          if (step !== upgradeAt) continue;
          // In some runs the object cannot take the reports at first, so they become receipts.
          if (seed % 2) world.fault('platform fails writes', 3000);
          cloudflare.deploy(worker);
        }
        receiver.intercept = () => undefined;
        await world.sleep(100_000);
        await world.settled();
        await world.owner.resolveDead(subscription, 'replay');
        expect(await world.settled()).toMatchObject({ matched: 540, delivered: 540, dead: 0 });
        expect(receiver.stored).toHaveLength(540);
        checkOrder(world, subscription);
        for (const table of ['holds', 'flights'])
          expect(cloudflare.object.storage.all(`SELECT 1 FROM ${table}`)).toEqual([]);
      });
    }
  });

  test.for([true, 'from-now'])('the ledger of a mirror (%s) opens whole, and a repair sends nothing', (mirror) =>
    inWorld({ accounts: 12, worker: released }, async (world) => {
      world.write(60, { isStreamed: false });
      const subscription = await world.subscribe('s');
      await world.owner.call('PUT', '/subscriptions/s', {
        ...bodyOf('s', wishOf(subscription), world.accounts),
        mirror,
      });
      await world.sleep(5000);
      world.write(24);
      await world.settled();
      const { ledger } = await world.owner.view('s');
      const sent = subscription.receiver.stored.length;
      expect([ledger.records, sent]).toEqual(mirror === true ? [84, 84] : [24, 24]);

      world.cloudflare.deploy(worker);
      await world.owner.call('POST', '/subscriptions/s/repair', {});
      await world.settled();
      expect((await world.owner.view('s')).ledger).toMatchObject(ledger);
      expect(subscription.receiver.stored).toHaveLength(sent);
    }),
  );

  test('a mirror’s first read, and the clearing of an account, end right wherever the deploy falls', async () => {
    for (let atMs = 0; atMs < 8000; atMs += 400) {
      await inWorld({ accounts: 12, worker: released }, async (world) => {
        world.write(1800, { isStreamed: false });
        await world.subscribe('s', { isMirror: true, batchSize: 100 });
        await world.sleep(atMs);
        world.accounts.setStatus(world.accounts.at(0), 'deactivated');
        world.write(12, { account: (index) => 1 + (index % 11) });
        await world.sleep(20);
        world.cloudflare.deploy(worker);
        await world.sleep(100_000);
        await world.settled();
        checkTables(world);
      });
    }
  });
});

test.skipIf(!format5)('a consumer of format 5 that outlives the deploy is given no pack that it cannot read', () =>
  inWorld({ worker: format5 }, async (world) => {
    const subscription = await world.subscribe('s', {}, 2000);
    world.write(1);
    await world.sleep(500);
    // The consumer is in a request, and this event is next when it reports.
    world.cloudflare.deploy(worker);
    world.write(1, { bytes: 40_000 });
    expect(await world.settled()).toMatchObject({ matched: 2, delivered: 2, retried: 0 });
    expect(subscription.receiver.stored).toHaveLength(2);
  }),
);

/** How many events come twice if the object and all consumers are killed, this far into a steady stream. */
async function repeatsAfterKill(code, { perSecond, latencyMs, ...wish }, killMs) {
  let repeats = Number.NaN;
  await inWorld({ accounts: 500, worker: code }, async (world) => {
    const { receiver } = await world.subscribe('s', wish, latencyMs);
    const consumers = new Set();
    receiver.intercept = (_, { life }) => void consumers.add(life);
    for (let step = 0; step < killMs / 100; step++) {
      world.write(perSecond / 10, { account: (index) => (step * perSecond) / 10 + index });
      await world.sleep(100);
    }
    for (const life of consumers) life.end();
    world.cloudflare.deploy();
    const { delivered } = await world.settled();
    repeats = receiver.stored.length - delivered;
  });
  return repeats;
}

test.skipIf(!released).for([
  { perSecond: 10, latencyMs: 200 },
  { perSecond: 10, latencyMs: 1000 },
  { perSecond: 10, latencyMs: 50, ordered: true },
  { perSecond: 100, latencyMs: 50 },
  { perSecond: 100, latencyMs: 200 },
  { perSecond: 100, latencyMs: 200, batchSize: 100 },
])('ten kills together repeat no more than they did in format 4: %j', async (load) => {
  let [now, before] = [0, 0];
  // From its start on, and at each tenth of the flush interval.
  for (let killMs = 1100; killMs <= 11_000; killMs += 1100) {
    now += await repeatsAfterKill(worker, load, killMs);
    before += await repeatsAfterKill(released, load, killMs);
  }
  expect(now).toBeGreaterThan(0);
  expect(now).toBeLessThanOrEqual(before);
});
