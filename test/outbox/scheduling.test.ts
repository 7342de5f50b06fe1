import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { Item, Window } from '../../src/outbox/order/window.ts';
import { afterFailure, chooseProbe, isDown, noOutage } from '../../src/outbox/pacing/outage.ts';
import { retryWaitMs, verdictOn } from '../../src/outbox/pacing/verdict.ts';

/** The rule as the manual gives it, written apart from the code under test. */
function mustFollow(order, a, b) {
  const [[accountA, pathA], [accountB, pathB]] = [a, b].map(({ key }) => key.split('/'));
  return order === true || (accountA === accountB && (order === 'account' || pathA === pathB || !pathA || !pathB));
}

test('an item is ready exactly when it follows no other, through takes, finishes and evictions', async () => {
  const key = fc.tuple(fc.nat(2), fc.constantFrom('a', 'a', 'b', 'c', '')).map((parts) => parts.join('/'));
  const step = fc.oneof(
    { weight: 3, arbitrary: fc.record({ key }) },
    {
      weight: 2,
      arbitrary: fc.record({ depth: fc.integer({ min: 1, max: 4 }), end: fc.constantFrom('finish', 'back', 'evict') }),
    },
  );
  const steps = fc.array(step, { minLength: 20, maxLength: 80, size: 'max' });
  await fc.assert(
    fc.property(fc.constantFrom(false, 'account', true), steps, (order, steps) => {
      const window = new Window(order);
      let items = [];
      const isFree = (item, among) =>
        !among.slice(0, among.indexOf(item)).some((other) => mustFollow(order, other, item));
      for (const { key, depth, end } of steps) {
        if (key) window.add(items[items.push(new Item({ attempts: 0, position: 0 }, 0, key, 1, false)) - 1]);
        let room = 3;
        const taken = key ? [] : window.take('live', depth, () => room-- > 0);
        for (const [index, item] of taken.entries())
          expect(
            isFree(
              item,
              items.filter((other) => !taken.slice(0, index).includes(other)),
            ),
          ).toBe(true);
        const done = end === 'finish' ? taken : [];
        for (const item of done) window.finish(item);
        for (const item of taken.slice(end === 'evict' ? 1 : done.length)) window.putBack(item);
        const gone = end === 'evict' ? taken.slice(0, 1) : [];
        for (const item of items)
          if (gone.some((other) => other.turn < item.turn && mustFollow(order, other, item))) gone.push(item);
        if (end === 'evict') expect(window.evict(gone.slice(0, 1))).toEqual(gone);
        items = items.filter((item) => !done.includes(item) && !gone.includes(item));
        expect(new Set(window.ready.live)).toEqual(new Set(items.filter((item) => isFree(item, items))));
        expect(window.size).toBe(items.length);
      }
    }),
    { numRuns: 200 },
  );
});

test('what is put back regains its place, even while nothing finishes', () => {
  const window = new Window(false);
  for (let index = 0; index < 100; index++)
    window.add(new Item({ attempts: 0, position: 0 }, index, `a/c/${index}`, 1, false));
  const takeTen = (room = 10) => window.take('live', 1, () => room-- > 0);
  const first = takeTen();
  for (const item of first) window.putBack(item);
  expect(takeTen()).toEqual(first);
});

test.for([
  [{ count: 1, status: 500 }, {}, 'retry'],
  [{ count: 1, status: 500 }, { attempts: 2 }, 'dead'],
  [{ count: 1, status: 500 }, { attempts: 2, wasDue: false }, 'early'],
  [{ count: 1, status: 500, isAborted: true }, {}, 'dead'],
  [{ count: 5, status: 500 }, {}, 'retry'],
  [{ count: 5, status: 500 }, { attempts: 1 }, 'halve'],
  [{ count: 5, status: 400 }, {}, 'halve'],
  [{ count: 5, status: 413 }, {}, 'halve'],
  [{ count: 1, outcome: 'deferred', waitMs: 1 }, {}, 'again'],
  [{ count: 1, outcome: 'deferred', waitMs: 1 }, { deferrals: 5 }, 'retry'],
  [{ count: 1, outcome: 'deferred', pause: true }, { attempts: 2, deferrals: 5 }, 'again'],
])('the verdict on %j after %j is %s', ([result, tried, verdict]) => {
  const before = { attempts: 0, wasDue: true, deferrals: 0, ...tried };
  expect(verdictOn({ outcome: 'failed', ...result }, before, [5, 30])).toBe(verdict);
});

test('retries follow the schedule within 20%', () => {
  expect([0, 0.5, 1].map((random) => retryWaitMs([5, 30], 2, random))).toEqual([24_000, 30_000, 36_000]);
});

const failed = (count, failure, from = noOutage()) =>
  Array.from({ length: count }).reduce(
    (outage, _, n) =>
      afterFailure(outage, { key: `a/c/${n}`, isFirstAttempt: true, ...failure(n) }, [5, 30, 300], 0, 0.5),
    from,
  );

test('a receiver is down after ten failed first attempts, and refusals of content count once for each account', () => {
  expect([9, 10].map((count) => isDown(failed(count, () => ({}))))).toEqual([false, true]);
  expect(isDown(failed(50, () => ({ isFirstAttempt: false })))).toBe(false);
  expect(isDown(failed(50, () => ({ blamesContent: true })))).toBe(false);
  expect(isDown(failed(10, (n) => ({ blamesContent: true, key: `a${n}/c/r` })))).toBe(true);
});

test('probes come at least once a minute, and one that is unlike the failures comes first and sooner', () => {
  expect([10, 11, 12, 500].map((count) => failed(count, () => ({})).probeMs)).toEqual([5000, 30_000, 60_000, 60_000]);
  const outage = failed(12, () => ({}));
  const chosen = (...keys) =>
    chooseProbe(
      outage,
      keys.map((key) => ({ key })),
    );
  expect(chosen('a/c/old', 'a/c/new')).toEqual([{ key: 'a/c/new' }, 60_000]);
  expect(chosen('a/other/r', 'b/c/r', 'a/c/new')).toEqual([{ key: 'a/other/r' }, 500]);
  expect(chosen('b/c/r', 'a/c/new')).toEqual([{ key: 'b/c/r' }, 500]);
});

test.for([
  ['accounts', ['a/c/r', 'b/c/r', 'd/c/r']],
  ['collections', ['a/c/r', 'a/d/r', 'a/e/r']],
])('once all %s have failed, probes take turns among them', ([, keys]) => {
  let outage = failed(12, (n) => ({ key: keys[n % 3] }));
  const untried = keys.map((key) => ({ key }));
  const probes = Array.from({ length: 6 }, () => {
    const [{ key }, atMs] = chooseProbe(outage, untried);
    expect(atMs).toBe(outage.probeMs);
    outage = failed(1, () => ({ key }), outage);
    return key;
  });
  expect(probes).toEqual([...keys, ...keys]);
});

test('a collection that few accounts write is every other probe', () => {
  const keys = [...Array.from({ length: 14 }, (_, n) => `a${n}/like/r`), 'b/note/r'];
  let outage = failed(15, (n) => ({ key: keys[n] }));
  const untried = keys.map((key) => ({ key }));
  const collections = Array.from({ length: 4 }, () => {
    const [{ key }] = chooseProbe(outage, untried);
    outage = failed(1, () => ({ key }), outage);
    return key.split('/')[1];
  });
  expect(collections).toEqual(['like', 'note', 'like', 'note']);
});
