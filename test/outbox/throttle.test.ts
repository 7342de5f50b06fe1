import { expect, test } from 'vitest';
import { newLane } from '../../src/outbox/lane.ts';
import { resetFailures } from '../../src/outbox/pacing/feedback.ts';
import { adjust, limitOf, meanMsOf, newThrottle, noteTimes, percentile } from '../../src/outbox/pacing/throttle.ts';

const SPEC = { destination: { type: 'webhook', batchSize: 1, concurrency: 120 }, ordered: false };

/** Keeps a receiver at its limit. Gives the limit after each second; `answer` gets the requests open. */
function drive(throttle, startMs, seconds, answer) {
  return Array.from({ length: seconds }, (_, second) => {
    const nowMs = startMs + second * 1000;
    const inUse = limitOf(throttle, SPEC, nowMs);
    adjust(
      throttle,
      Array.from({ length: 10 }, (_, index) => answer(inUse, index)),
      inUse,
      nowMs,
    );
    return limitOf(throttle, SPEC, nowMs);
  });
}

const taking = (ms) => ({ outcome: 'delivered', status: 200, ms });
const failing = (status) => ({ outcome: 'failed', status, ms: 200 });

test.for([429, 503])('%i halves the limit each second, and it recovers', (status) => {
  const throttle = newThrottle();
  expect(drive(throttle, 1e6, 7, () => failing(status))).toEqual([60, 30, 15, 8, 4, 2, 1]);
  expect(drive(throttle, 1.01e6, 15, () => taking(200)).at(-1)).toBe(120);
});

test('a receiver that fails the same share whatever the load gets its concurrency back', () => {
  const limits = drive(newThrottle(), 1e6, 30, (_, index) => (index % 2 ? failing(500) : taking(200)));
  expect([Math.min(...limits), limits.at(-1)]).toEqual([1, 120]);
});

test('a share that is now above a fifth and now below is soon found to be usual', () => {
  let count = 0;
  const limits = drive(newThrottle(), 1e6, 16, () =>
    [0, 4, 8, 12, 16].includes(count++ % 20) ? failing(500) : taking(200),
  );
  expect([limits.indexOf(1), limits.at(-1)]).toEqual([6, 120]);
});

test('refusals of content leave the limit alone', () => {
  expect(drive(newThrottle(), 1e6, 3, () => failing(400))).toEqual([120, 120, 120]);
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
  const limits = drive(throttle, 1.01e6, 15, () => taking(1000));
  expect([Math.min(...limits), limits.at(-1)]).toEqual([60, 120]);
});

test('the first answer after a quiet spell sets the mean, and one among many hardly moves it', () => {
  const meanAfter = (quietMs) => {
    const throttle = newThrottle();
    for (let answer = 0; answer < 100; answer++) noteTimes(throttle, [taking(4000)], answer);
    noteTimes(throttle, [taking(200)], 100 + quietMs);
    return meanMsOf(throttle);
  };
  expect(meanAfter(0)).toBeGreaterThan(3800);
  expect(meanAfter(60_000)).toBeCloseTo(200);
});

test('a resume lifts the limit, and keeps what is known of the response time', () => {
  const lane = newLane('s');
  drive(lane.throttle, 1e6, 3, () => failing(429));
  noteTimes(lane.throttle, [taking(4000)], 1e6);
  resetFailures(lane, 0, 1.004e6);
  expect([limitOf(lane.throttle, SPEC, 1.004e6), meanMsOf(lane.throttle)]).toEqual([120, 4000]);
});
