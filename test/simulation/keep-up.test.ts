import { expect, test } from 'vitest';
import { checkOrder } from '../../scripts/simulation/promises/order.ts';
import { inWorld, NOTE } from '../support/world.ts';

const openAt = ({ arrivals }) => arrivals.filter(({ closedMs }) => closedMs === Number.POSITIVE_INFINITY).length;

test.for([4, 40])('a concurrency of %i is used, and never exceeded', (concurrency) =>
  inWorld({}, async (world) => {
    const { receiver } = await world.subscribe('s', { concurrency });
    world.write(concurrency * 30);
    expect((await world.settled()).delivered).toBe(concurrency * 30);
    const most = Math.max(...receiver.arrivals.map(({ open }) => open));
    expect(most).toBeLessThanOrEqual(concurrency);
    expect(most).toBeGreaterThan(concurrency * 0.7);
  }),
);

test.for([429, 503])('a receiver that answers %i under load is spared, and gets everything', (status) =>
  inWorld({}, async (world) => {
    const { receiver } = await world.subscribe('s', {}, 100);
    receiver.intercept = () => (openAt(receiver) >= 15 ? { status } : undefined);
    world.write(1200);
    const { retried, delivered } = await world.settled();
    expect([delivered, receiver.stored.length]).toEqual([1200, 1200]);
    expect(retried).toBeGreaterThan(0);
    // With no backing off it is 600 or more.
    expect(retried).toBeLessThan(400);
  }),
);

test('a receiver that queues most requests, and answers some at once, is not driven into timeouts', () =>
  inWorld({}, async (world) => {
    const { receiver } = await world.subscribe('s');
    let freeMs = 0;
    receiver.intercept = () => {
      if (receiver.arrivals.length % 5 === 4) return { afterMs: 10 };
      freeMs = Math.max(freeMs, world.scene.nowMs) + 200;
      return { afterMs: freeMs - world.scene.nowMs };
    };
    for (let second = 0; second < 140; second++) {
      world.write(second < 20 ? 1 : 20);
      await world.sleep(1000);
    }
    expect(await world.settled()).toMatchObject({ delivered: 2420, retried: 0 });
  }));

test.for([
  [false, 1],
  [false, 7],
  ['account', 1],
])('with ordered %j and batches of %i, a flaky receiver ends with the source’s state', ([ordered, batchSize]) =>
  inWorld({ accounts: 40, settings: { RETRY_SCHEDULE_SECONDS: Array(30).fill(1).join() } }, async (world) => {
    const { accounts, scene } = world;
    const { below } = scene.random;
    const subscription = await world.subscribe('s', { ordered, batchSize, hearsAccounts: true });
    subscription.receiver.intercept = () => ({ status: below(12) === 0 ? 500 : 200, afterMs: below(30) });
    while (accounts.changes.length < 600) {
      const [account, path] = [accounts.at(below(40)), `${NOTE}/r${below(5)}`];
      if (below(30) === 0) accounts.announce(account, 'identity');
      else if (below(3) === 0) accounts.delete(account, path);
      else accounts.put(account, path);
    }
    expect((await world.settled()).delivered).toBe(600);
    for (const account of accounts.all) expect(subscription.receiver.rowsOf(account)).toEqual(account.records);
    checkOrder(world, subscription);
  }),
);
