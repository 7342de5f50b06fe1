import { expect, test } from 'vitest';
import { adjust, flightSize, limitOf, newThrottle, percentile } from '../../src/outbox/throttle.ts';

const SPEC = { destination: { type: 'webhook', batchSize: 1, concurrency: 120 }, ordered: false };

/** Keeps a receiver at its limit. Gives the limit after each wave of flights; `answer` gets the requests open. */
function drive(throttle, startMs, waves, answer) {
  return Array.from({ length: waves }, (_, wave) => {
    const plannedMs = startMs + wave * 2500;
    const inUse = limitOf(throttle, SPEC, plannedMs);
    for (let left = inUse; left > 0; left -= 6) {
      adjust(throttle, answer(inUse), { plannedMs, width: Math.min(6, left), inUse, nowMs: plannedMs + 2400 });
    }
    return limitOf(throttle, SPEC, plannedMs + 2400);
  });
}

const taking = (ms) => ({ responseMs: [ms] });

test.for(['refused', 'failing'])('strain (%s) halves the limit once a wave, and it recovers', (strain) => {
  const throttle = newThrottle();
  expect(drive(throttle, 1e6, 8, () => ({ strain }))).toEqual([60, 30, 15, 8, 4, 2, 1, 1]);
  expect(drive(throttle, 1.02e6, 10, () => taking(200)).at(-1)).toBe(120);
});

test('the failures of a retry leave the limit alone', () => {
  const throttle = newThrottle();
  adjust(throttle, { strain: 'failing' }, { plannedMs: 1e6, width: 1, inUse: 80, expectedToFail: true, nowMs: 1e6 });
  expect(limitOf(throttle, SPEC, 1e6)).toBe(120);
});

test('a receiver that queues what it cannot take is kept near what it can', () => {
  const throttle = newThrottle();
  drive(throttle, 1e6, 1, () => taking(200));
  const limits = drive(throttle, 1.01e6, 200, (open) => taking(200 * Math.max(1, open / 20))).slice(3);
  expect(Math.min(...limits)).toBeGreaterThanOrEqual(20);
  expect(percentile(limits, 0.95)).toBeLessThan(60);
});

test('a receiver that is slower whatever the load gets its concurrency back', () => {
  const throttle = newThrottle();
  drive(throttle, 1e6, 1, () => taking(200));
  const limits = drive(throttle, 1.01e6, 10, () => taking(1000));
  expect([Math.min(...limits), limits.at(-1)]).toEqual([60, 120]);
});

test('a flight is a few seconds of work, in whole rounds', () => {
  const sizes = [1, 200, 1000, 10_000].map((ms) => flightSize({ times: [ms] }, SPEC, 6));
  expect(sizes).toEqual([500, 78, 24, 6]);
});
