import { describe, expect, test } from 'vitest';
import { QUEUE_RULES } from '../../scripts/lab/queue-model.ts';
import { checkTables } from '../../scripts/simulation/promises/mirror.ts';
import { checkOrder } from '../../scripts/simulation/promises/order.ts';
import { inWorld, LIKE, NOTE } from '../support/world.ts';

const refusing = (status, isBad, more) => (events) => (events.some(isBad) ? { status, ...more } : undefined);
const hasAll = (receiver, changes) => {
  const stored = new Set(receiver.stored.map(({ change }) => change));
  return changes.every((change) => stored.has(change));
};
const attemptsOf = ({ arrivals }) =>
  Map.groupBy(
    arrivals.flatMap(({ events }) => events),
    ({ id }) => id,
  );

/** Writes at a steady rate, as unevenly as the network does, and gives the changes. */
async function steady(world, perSecond, seconds) {
  const changes = [];
  for (let step = 0; step < seconds * 10; step++) {
    const count = Math.round((perSecond / 10) * (0.4 + 1.2 * world.scene.random.fraction()));
    changes.push(...world.write(count, { account: (index) => changes.length + index }));
    await world.sleep(100);
  }
  return changes;
}

/** How long the events that were stored from this time on had waited, at most. */
const longestWaitMs = ({ arrivals }, fromMs) =>
  arrivals.reduce((most, { atMs, events }) => (atMs < fromMs ? most : Math.max(most, atMs - events[0].change.atMs)), 0);

describe('nothing holds up what need not wait', () => {
  test('an edit that waited for its create does not then wait for a later burst', () =>
    inWorld({}, async (world) => {
      const { receiver } = await world.subscribe('s', { concurrency: 1 });
      await world.owner.call('POST', '/subscriptions/s/pause');
      const [{ account, path }] = world.write(1);
      await world.sleep(2000);
      world.write(4);
      const changes = Array.from({ length: 12 }, () => world.accounts.put(account, path));
      world.write(300);
      await world.sleep(2000);
      await world.owner.call('POST', '/subscriptions/s/resume');
      await world.until(() => hasAll(receiver, changes), 20_000);
    }));

  test.for([3000, 14_000])('a resync of %i records holds up no other account, also after a deploy', (count) =>
    inWorld({}, async (world) => {
      const written = world.write(count, { account: 0 });
      await world.sleep(120_000);
      const subscription = await world.subscribe('s', { concurrency: 6 });
      const { receiver } = subscription;
      world.accounts.announce(world.accounts.at(0), 'sync');
      await world.sleep(3000);
      const edit = world.accounts.put(written.at(-1).account, written.at(-1).path);
      for (const account of [1, 2]) {
        const live = world.write(1, { account });
        await world.until(() => hasAll(receiver, live), 5000);
        world.cloudflare.deploy();
      }
      expect(await world.settled()).toMatchObject({ delivered: count + 3 });
      expect(receiver.stored.findLast(({ path }) => path === edit.path).change).toBe(edit);
    }),
  );

  test('a resync that brings a mirror 3,000 records holds up no other account', () =>
    inWorld({ accounts: 2 }, async (world) => {
      const { receiver } = await world.subscribe('s', { isMirror: true, concurrency: 6 });
      world.write(2);
      await world.settled();
      const written = world.write(3000, { account: 0, isStreamed: false });
      world.accounts.announce(world.accounts.at(0), 'sync');
      await world.sleep(3000);
      world.accounts.put(written.at(-1).account, written.at(-1).path);
      const live = world.write(1, { account: 1 });
      await world.until(() => hasAll(receiver, live), 5000);
      await world.settled();
      checkTables(world);
    }));

  test('a resync holds up no live event while the backlogs of other subscriptions fill the memory', () =>
    inWorld({ accounts: 300 }, async (world) => {
      world.write(3000, { account: 0 });
      await world.sleep(120_000);
      const { receiver } = await world.subscribe('s', { collections: [NOTE], concurrency: 2, batchSize: 30 }, 1000);
      for (const id of ['a', 'b', 'c', 'd'])
        (await world.subscribe(id, { collections: [LIKE] })).receiver.intercept = () => ({ status: 503 });
      world.write(26_000, { collection: LIKE, account: (index) => 10 + (index % 290) });
      await world.sleep(3000);
      world.accounts.announce(world.accounts.at(0), 'sync');
      await world.sleep(2000);
      const live = world.write(1, { account: 1 });
      await world.until(() => hasAll(receiver, live), 5000, 500);
    }));

  test('resyncs of 400 accounts, with more copies than fit in memory, hold up no live event', () =>
    inWorld({ accounts: 402 }, async (world) => {
      const written = world.write(40_000, { account: (index) => index % 400 });
      await world.sleep(120_000);
      const subscription = await world.subscribe('s', { concurrency: 2, batchSize: 100 }, 1000);
      const { receiver } = subscription;
      for (let account = 0; account < 400; account++) world.accounts.announce(world.accounts.at(account), 'sync');
      await world.sleep(3000);
      const edit = world.accounts.put(written.at(-1).account, written.at(-1).path);
      for (const account of [400, 401]) {
        const live = world.write(1, { account });
        await world.until(() => hasAll(receiver, live), 5000, 1000);
        world.cloudflare.deploy();
      }
      expect(await world.settled()).toMatchObject({ delivered: 40_003 });
      expect(receiver.stored.findLast(({ path }) => path === edit.path).change).toBe(edit);
    }));

  test('a resync’s copies share batches with live events under a rate limit, and do not fail /health', () =>
    inWorld({}, async (world) => {
      world.write(1500, { account: 0 });
      await world.sleep(120_000);
      const { receiver } = await world.subscribe('s', { ratePerMinute: 6, batchSize: 50 });
      for (let second = 0; second < 900; second++) {
        if (second % 200 === 0 && second < 400) world.accounts.announce(world.accounts.at(0), 'sync');
        world.write(1, { account: 1 + (second % 20) });
        await world.sleep(1000);
        if (second % 10 === 0) expect((await world.health()).status).toBe(200);
      }
      expect(receiver.stored.filter(({ isCopy }) => isCopy)).toHaveLength(3000);
    }));

  test('accounts that waited for a retry each take turns afterwards', () =>
    inWorld({}, async (world) => {
      const { receiver } = await world.subscribe('s', { ordered: 'account', concurrency: 2 }, 50);
      receiver.intercept = () => ({ status: 500 });
      const changes = world.write(2000, { account: (index) => index % 4 });
      await world.sleep(3000);
      receiver.intercept = () => undefined;
      await world.until(() => hasAll(receiver, changes.slice(0, 40)), 15_000);
    }));

  test('one account’s 40 refused records do not make the receiver down', () =>
    inWorld({}, async (world) => {
      const { receiver } = await world.subscribe('s');
      receiver.intercept = refusing(400, ({ account }) => account.name === 'a0');
      world.write(40, { account: 0 });
      await world.sleep(10_000);
      const good = world.write(20, { account: (index) => index + 1 });
      await world.until(() => hasAll(receiver, good), 2000);
      expect((await world.health()).status).toBe(200);
    }));

  test('at 400 a second in batches of 100, with one in 25 refused, all others arrive and the bad are retried alone', () =>
    inWorld({ accounts: 2000 }, async (world) => {
      const { receiver } = await world.subscribe('s', { batchSize: 100 });
      const isBad = ({ change }) => change.n % 25 === 0;
      receiver.intercept = refusing(400, isBad);
      const changes = await steady(world, 400, 30);
      const good = changes.filter((change) => !isBad({ change }));
      await world.until(() => hasAll(receiver, good), 5000, 1000);
      const afterGood = receiver.arrivals.length;
      await world.sleep(60_000);
      const retries = receiver.arrivals.slice(afterGood);
      expect(retries.length).toBeGreaterThanOrEqual(changes.length - good.length);
      expect(retries.every(({ events }) => events.length === 1 && isBad(events[0]))).toBe(true);
      expect((await world.owner.view('s')).counters).toMatchObject({
        delivered: good.length,
        pending: changes.length - good.length,
        dead: 0,
      });
    }));

  test.for([
    ['among good ones', 1000],
    ['all at once', 0],
  ])('events of a collection that gets 500 for 75 s keep their schedule, when they come %s', ([, everyMs]) =>
    inWorld({}, async (world) => {
      const { receiver } = await world.subscribe('s');
      receiver.intercept = refusing(500, ({ path }) => path.startsWith(LIKE) && world.scene.nowMs < 75_000);
      if (everyMs === 0) world.write(60, { collection: LIKE });
      for (let second = 0; second < 60; second++) {
        if (everyMs > 0) world.write(1, { account: second, collection: LIKE });
        const good = world.write(1, { account: second });
        await world.sleep(1000);
        await world.until(() => hasAll(receiver, good), 4000);
      }
      expect(await world.settled()).toMatchObject({ delivered: 120, dead: 0 });
      expect(
        Math.max(
          ...attemptsOf(receiver)
            .values()
            .map(({ length }) => length),
        ),
      ).toBeLessThanOrEqual(4);
    }),
  );

  test.for([3, 10, 100])('batches of %i that fail for one collection hold back none of the others', (batchSize) =>
    inWorld({}, async (world) => {
      const { receiver } = await world.subscribe('s', { batchSize }, 5);
      receiver.intercept = refusing(500, ({ path }) => path.startsWith(LIKE));
      const good = Array.from({ length: 12 * batchSize }, () => world.scene.random.pick([NOTE, LIKE]))
        .flatMap((collection) => world.write(1, { account: 0, collection }))
        .filter(({ path }) => path.startsWith(NOTE));
      await world.until(() => hasAll(receiver, good), 20_000, 1000);
    }),
  );

  test.for([false, 'account'])(
    '4,000 records behind a refused identity event hold up no other account (%j)',
    (ordered) =>
      inWorld({}, async (world) => {
        const subscription = await world.subscribe('s', { hearsAccounts: true, ordered, batchSize: ordered ? 100 : 1 });
        const { receiver } = subscription;
        const refused = world.accounts.announce(world.accounts.at(0), 'identity');
        receiver.intercept = refusing(400, ({ change }) => change === refused);
        for (let round = 0; round < 40; round++) {
          world.write(100, { account: 0, bytes: 1500 });
          world.accounts.announce(world.accounts.at(0), 'identity');
        }
        const others = world.write(20, { account: (index) => index + 1 });
        await world.until(() => hasAll(receiver, others), 4000);
        expect(receiver.stored).toHaveLength(20);

        world.cloudflare.deploy();
        receiver.intercept = () => undefined;
        expect((await world.settled()).delivered).toBe(4061);
        expect(receiver.stored).toHaveLength(4061);
        checkOrder(world, subscription);
      }),
  );

  test('a live event passes an export of 12,000 records', () =>
    inWorld({}, async (world) => {
      world.write(12_000, { account: 0, bytes: 1500, isStreamed: false });
      const { receiver } = await world.subscribe('s', { isMirror: true, dids: [0, 1], concurrency: 24 });
      await world.until(async () => (await world.owner.view('s')).counters.pending > 10_000, 60_000, 500);
      const live = [...world.write(1, { account: 1 }), ...world.write(1, { account: 0 })];
      live.push(world.accounts.put(world.accounts.at(0), `${NOTE}/w5`));
      await world.until(() => hasAll(receiver, live), 4000, 500);
    }));

  test('an account that writes 40,000 records in account order does not hold up the next', () =>
    inWorld({}, async (world) => {
      const subscription = await world.subscribe('s', { ordered: 'account', batchSize: 1000 }, 1000);
      world.write(40_000, { account: 0 });
      const other = world.write(1, { account: 1 });
      await world.until(() => hasAll(subscription.receiver, other), 4000, 500);
      await world.sleep(5000);
      world.cloudflare.deploy();
      await world.settled();
      expect(subscription.receiver.stored).toHaveLength(40_001);
      checkOrder(world, subscription);
    }));
});

describe('a slow answer holds only its own connection', () => {
  const slowEvery = (every, afterMs) => (events) => (events[0].change.n % every === 0 ? { afterMs } : undefined);

  test.for([
    [400, 2500],
    [200, 8000],
    [10, 8000],
  ])('%i events a second are kept up with, when one answer in 100 takes %i ms', ([perSecond, slowMs]) =>
    inWorld({ accounts: 2000 }, async (world) => {
      const { receiver } = await world.subscribe('s');
      receiver.intercept = slowEvery(100, slowMs);
      await steady(world, perSecond, 60);
      const { messages } = world.cloudflare;
      await steady(world, perSecond, 30);
      expect(longestWaitMs(receiver, 60_000)).toBeLessThan(2000);
      expect((world.cloudflare.messages - messages) / 30).toBeLessThan(1);
      expect(Math.max(...receiver.arrivals.map(({ open }) => open))).toBeLessThanOrEqual(120);
    }),
  );

  test.for([20, 100])('one request in 50 that hangs does not make the receiver down, at %i a second', (perSecond) =>
    inWorld({ accounts: 2000 }, async (world) => {
      const { receiver } = await world.subscribe('s', {}, 100);
      receiver.intercept = () => (receiver.arrivals.length % 50 === 49 ? { status: 'none' } : undefined);
      await steady(world, perSecond, 120);
      const firsts = new Set(Array.from(attemptsOf(receiver).values(), ([first]) => first));
      const arrivals = receiver.arrivals.filter(({ events }) => firsts.has(events[0]));
      expect(longestWaitMs({ arrivals }, 90_000)).toBeLessThan(2500);
      expect(arrivals.at(-1).atMs).toBeGreaterThan(119_000);
      expect(world.scene.trace.filter((line) => line.includes('the receiver is down'))).toEqual([]);
    }),
  );

  test('under a rate limit, slow answers leave most of the rate, and its spread', () =>
    inWorld({}, async (world) => {
      const { receiver } = await world.subscribe('s', { ratePerMinute: 60 }, 2500);
      world.write(400);
      await world.sleep(300_000);
      const within = (ms) =>
        receiver.arrivals.map(
          ({ atMs }) => receiver.arrivals.filter((one) => one.atMs >= atMs && one.atMs < atMs + ms).length,
        );
      expect(receiver.arrivals.length).toBeGreaterThan(225);
      expect(Math.max(...within(60_000))).toBeLessThanOrEqual(60);
      expect(Math.max(...within(5000))).toBeLessThanOrEqual(6);
    }));

  test.for([
    [600, 2500],
    [600, 4000],
    [6000, 250],
  ])(
    'a backlog on a quiet stream gets most of a rate of %i with answers of %i ms, for few messages',
    ([ratePerMinute, latencyMs]) =>
      inWorld({}, async (world) => {
        const { receiver } = await world.subscribe('s', { ratePerMinute }, latencyMs);
        world.write(2 * ratePerMinute);
        await world.sleep(60_000);
        const [requests, messages] = [receiver.arrivals.length, world.cloudflare.messages];
        await world.sleep(60_000);
        expect(receiver.arrivals.length - requests).toBeGreaterThan(0.7 * ratePerMinute);
        expect(world.cloudflare.messages - messages).toBeLessThan(20);
      }),
  );

  test.for([false, 'account'])('and deploys meanwhile repeat nothing, and keep the order (%j)', (ordered) =>
    inWorld({ accounts: 40 }, async (world) => {
      const subscription = await world.subscribe('s', { ordered, concurrency: 20 }, 50);
      const { receiver } = subscription;
      receiver.intercept = slowEvery(9, 1500);
      for (let deploy = 1; deploy <= 12; deploy++)
        world.scene.clock.after(deploy * 3137, () => world.cloudflare.deploy());
      const { length } = await steady(world, 40, 40);
      expect((await world.settled()).delivered).toBe(length);
      expect(receiver.stored).toHaveLength(length);
      expect(Math.max(...receiver.arrivals.map(({ open }) => open))).toBeLessThanOrEqual(20);
      checkOrder(world, subscription);
    }),
  );

  test('a receiver that is slow now and then does not wait for one that always is', () =>
    inWorld({ accounts: 300, queueRule: 'one step in 10 s' }, async (world) => {
      const { receiver } = await world.subscribe('s', {}, 100);
      receiver.intercept = slowEvery(100, 4000);
      await world.subscribe('slow', {}, 9000);
      await steady(world, 10, 200);
      expect(longestWaitMs(receiver, 0)).toBeLessThan(30_000);
    }));

  test('and its consumer makes way for the reading of accounts', () =>
    inWorld({}, async (world) => {
      const old = world.write(5, { account: 0, collection: LIKE, isStreamed: false });
      const slow = await world.subscribe('s', { collections: [NOTE] });
      slow.receiver.intercept = slowEvery(100, 4000);
      await steady(world, 10, 30);
      const { receiver } = await world.subscribe('m', { isMirror: true, dids: [0], collections: [LIKE] });
      await steady(world, 10, 10);
      expect(receiver.stored).toHaveLength(old.length);
    }));
});

describe('a consumer that is ended', () => {
  test('once, by chance, costs nothing afterwards', () =>
    inWorld({}, async (world) => {
      const { receiver } = await world.subscribe('s', { batchSize: 100 });
      receiver.intercept = (_, { life }) => void (receiver.arrivals.length === 0 && life.end());
      await world.owner.call('POST', '/subscriptions/s/pause');
      world.write(2);
      await world.sleep(2000);
      await world.owner.call('POST', '/subscriptions/s/resume');
      await world.settled();
      const [messages, requests] = [world.cloudflare.messages, receiver.arrivals.length];
      world.write(1000);
      expect((await world.settled()).delivered).toBe(1002);
      expect(world.cloudflare.messages - messages).toBeLessThanOrEqual(4);
      expect(receiver.arrivals.length - requests).toBeLessThanOrEqual(12);
    }));

  test('by one event again and again leaves that to go alone, and to die alone', () =>
    inWorld({ settings: { RETRY_SCHEDULE_SECONDS: '5,30' } }, async (world) => {
      const { receiver } = await world.subscribe('s', { batchSize: 100 });
      const poison = world.write(150)[70];
      receiver.intercept = (events, { life }) => {
        if (!events.some(({ change }) => change === poison)) return undefined;
        life.end();
        return { status: 'none' };
      };
      expect(await world.settled()).toMatchObject({ delivered: 149, dead: 1 });
      const { deadLetters } = await world.owner.call('GET', '/dead-letters');
      expect(deadLetters).toMatchObject([{ event: { commit: { record: { n: poison.n } } }, error: /consumer ended/ }]);
    }));

  test('after 20 requests, as at a CPU limit, is soon given less, and tried ever more seldom', () =>
    inWorld({}, async (world) => {
      const { receiver } = await world.subscribe('s');
      const made = new Map();
      let ended = 0;
      receiver.intercept = (_, { life }) => {
        if (made.set(life, (made.get(life) ?? 0) + 1).get(life) !== 21) return undefined;
        ended++;
        life.end();
        return { status: 'none' };
      };
      const endedIn = async (bursts) => {
        const before = ended;
        for (let burst = 0; burst < bursts; burst++) {
          world.write(50);
          await world.settled();
        }
        return ended - before;
      };
      expect(await endedIn(60)).toBeLessThan(20);
      expect(await endedIn(40)).toBeLessThanOrEqual(2);
      expect(await world.settled()).toMatchObject({ delivered: 5000, dead: 0 });
    }));
});

describe.each(Object.keys(QUEUE_RULES))('on a queue that adds a consumer for %s', (queueRule) => {
  // The whole network's rate takes long to simulate, so it is for the rules that add consumers least willingly.
  const busySeconds = { 'a growing backlog': 150, 'ten messages': 150, 'one step in 10 s': 420 }[queueRule];
  test.for([[100, 120], ...(busySeconds ? [[400, busySeconds]] : [])])(
    '%i events a second to a 200 ms receiver are kept up with after %i s',
    ([perSecond, seconds]) =>
      inWorld({ queueRule, accounts: 2000 }, async (world) => {
        const { receiver } = await world.subscribe('s');
        await steady(world, perSecond, seconds - 60);
        const { messages } = world.cloudflare;
        const changes = await steady(world, perSecond, 60);
        const perSecondSent = (world.cloudflare.messages - messages) / 60;
        await world.until(() => hasAll(receiver, changes), 3000, 1000);
        expect(longestWaitMs(receiver, (seconds - 30) * 1000)).toBeLessThan(2500);
        expect(perSecondSent).toBeLessThan(1);
      }),
  );
});

test('consumers that a steady stream no longer needs leave before their calls time out', () =>
  inWorld({ accounts: 2000 }, async (world) => {
    const { receiver } = await world.subscribe('s');
    await steady(world, 400, 20);
    await steady(world, 10, 40);
    await steady(world, 100, 20);
    await world.settled();
    expect(world.scene.trace.filter((line) => line.includes('"level":"error"'))).toEqual([]);
    expect(longestWaitMs(receiver, 20_000)).toBeLessThan(2500);
  }));

test('deploys in the midst of a busy stream repeat nothing, and keep to the concurrency', () =>
  inWorld({ accounts: 20 }, async (world) => {
    const subscription = await world.subscribe('s', { concurrency: 40 });
    for (let deploy = 1; deploy <= 12; deploy++)
      world.scene.clock.after(deploy * 3137, () => world.cloudflare.deploy());
    const { length } = await steady(world, 100, 40);
    await world.sleep(60_000);
    expect((await world.settled()).delivered).toBe(length);
    expect(subscription.receiver.stored).toHaveLength(length);
    expect(Math.max(...subscription.receiver.arrivals.map(({ open }) => open))).toBeLessThanOrEqual(40);
  }));

describe('webhook-delivery', () => {
  test.for([1, 10])('abort-message makes an event a dead letter at once, in batches of %i', (batchSize) =>
    inWorld({}, async (world) => {
      const { receiver } = await world.subscribe('s', { batchSize });
      const bad = world.write(20)[7];
      receiver.intercept = refusing(500, ({ change }) => change === bad, {
        headers: { 'webhook-delivery': 'abort-message' },
      });
      expect(await world.settled('s', 4000)).toMatchObject({ delivered: 19, dead: 1, retried: 0 });
    }),
  );

  test('abort-message with a success changes nothing', () =>
    inWorld({}, async (world) => {
      const { receiver } = await world.subscribe('s');
      receiver.intercept = () => ({ headers: { 'webhook-delivery': 'abort-message' } });
      world.write(3);
      expect(await world.settled()).toMatchObject({ delivered: 3, dead: 0 });
    }));

  test('disable pauses the subscription and keeps its events', () =>
    inWorld({}, async (world) => {
      const { receiver } = await world.subscribe('s');
      receiver.intercept = () => ({ status: 403, headers: { 'webhook-delivery': 'Disable' } });
      world.write(20);
      await world.sleep(60_000);
      expect((await world.health()).body.problems).toEqual([expect.stringContaining('says that it is gone')]);
      expect(receiver.arrivals).toHaveLength(1);
      receiver.intercept = () => undefined;
      await world.owner.call('POST', '/subscriptions/s/resume');
      expect(await world.settled()).toMatchObject({ delivered: 20, retried: 0 });
    }));
});

test('a receiver that is down gets ten requests, then one a minute, and its first success sends all', () =>
  inWorld({ settings: { RETRY_SCHEDULE_SECONDS: '3600,3600' } }, async (world) => {
    const { receiver } = await world.subscribe('s');
    world.fault('receiver is down', 600_000);
    world.write(200, { account: 0 });
    await world.sleep(590_000);
    expect(receiver.arrivals).toHaveLength(19);
    expect((await world.health()).status).toBe(503);
    expect(await world.settled('s', 90_000)).toMatchObject({ delivered: 200, dead: 0 });
  }));

test('a receiver that goes down with one large batch out is not sent each of its events alone', () =>
  inWorld({}, async (world) => {
    const { receiver } = await world.subscribe('s', { batchSize: 500 }, 5);
    receiver.intercept = () => (world.scene.nowMs < 20_000 ? { status: 500 } : undefined);
    world.write(500, { account: 0 });
    await world.sleep(19_000);
    expect(receiver.arrivals.length).toBeLessThan(150);
    expect(await world.settled()).toMatchObject({ delivered: 500, dead: 0 });
  }));

test('a storage that fails for an hour does not call consumers without end', () =>
  inWorld({}, async (world) => {
    await world.subscribe('s');
    world.write(500);
    await world.sleep(1200);
    world.fault('platform fails writes', 3_600_000);
    await world.sleep(3_600_000);
    expect(world.cloudflare.messages).toBeLessThan(140);
    expect((await world.settled()).delivered).toBe(500);
  }));

test.for([{ status: 400 }, { status: 422, headers: { 'webhook-delivery': 'abort-message' } }])(
  'a good event among those that twelve accounts have refused with $status arrives in seconds',
  (reply) =>
    inWorld({}, async (world) => {
      const { receiver } = await world.subscribe('s');
      receiver.intercept = refusing(reply.status, ({ change }) => change.record.topic === 'coffee', reply);
      const bad = (count) => world.write(count, { account: (index) => index % 12, topic: 'coffee' });
      bad(24);
      await world.sleep(3000);
      const good = world.write(1);
      bad(40);
      expect(await world.until(() => hasAll(receiver, good))).toBeLessThan(30_000);
    }),
);
