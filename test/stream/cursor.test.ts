import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { digest } from '../../src/base/digest.ts';
import { reconnectDelayMs, stallTimeoutMs } from '../../src/stream/backoff.ts';
import { advance, resumeFrom } from '../../src/stream/resume/cursor.ts';
import { RecentIds } from '../../src/stream/resume/recent-ids.ts';
import { withDatabase } from '../support/storage.ts';

const NOW_MS = 1_800_000_000_000;
const NOW_US = NOW_MS * 1000;
const endpoint = fc.record({
  host: fc.constantFrom('east', 'west'),
  wire: fc.constantFrom('jetstream-v1', 'jetstream-v2', 'firehose'),
});
const step = fc.record({
  endpoint,
  timeUs: fc.oneof(
    fc.constant(0),
    fc.integer({ min: -100, max: 100 }).map((minutes) => NOW_US + minutes * 60e6),
  ),
  seq: fc.nat(1000),
});
const frameOf = ({ endpoint, timeUs, seq }) => ({ timeUs, seq: endpoint.wire === 'jetstream-v1' ? undefined : seq });
const after = (position, one) => advance(position, one.endpoint, frameOf(one), NOW_MS);

test('the cursor’s time never moves back, and never leaps into the future', async () => {
  await fc.assert(
    fc.property(fc.array(step), (steps) => {
      let position = null;
      for (const one of steps) {
        const next = after(position, one);
        expect(next?.timeUs ?? 0).toBeGreaterThanOrEqual(position?.timeUs ?? 0);
        expect(next?.timeUs ?? 0).toBeLessThanOrEqual(NOW_US + 3600e6);
        position = next;
      }
    }),
  );
});

test('a sequence number goes only to the host and wire that it came from', async () => {
  await fc.assert(
    fc.property(fc.array(step), endpoint, (steps, target) => {
      const { cursor } = resumeFrom(steps.reduce(after, null), target, NOW_MS);
      const own = steps.filter((one) => one.endpoint.host === target.host && one.endpoint.wire === target.wire);
      if (cursor < 1e15) expect(own.map((one) => frameOf(one).seq)).toContain(cursor);
      else if (cursor !== undefined) expect(target.wire).not.toBe('firehose');
    }),
  );
});

test('a resume either covers what was read last, or reports a gap', async () => {
  await fc.assert(
    fc.property(fc.array(step, { minLength: 1 }), endpoint, (steps, target) => {
      const position = steps.reduce(after, null);
      fc.pre(position !== null);
      const { cursor, bySeq, gap } = resumeFrom(position, target, NOW_MS);
      const rewindUs = position.host === target.host && position.wire === target.wire ? 5e6 : 30e6;
      if (!gap) expect(cursor).toBe(bySeq ? position.seq : position.timeUs - rewindUs);
    }),
  );
});

test('reconnects back off from 1 s to 30 s with jitter, and silence doubles up to 15 minutes', async () => {
  await fc.assert(
    fc.property(fc.nat(5000), fc.double({ min: 0, max: 1, maxExcluded: true, noNaN: true }), (failures, random) => {
      expect(reconnectDelayMs(failures, random)).toBeGreaterThanOrEqual(Math.min(20_000, 1000 * 2 ** failures));
      expect(reconnectDelayMs(failures, random)).toBeLessThanOrEqual(30_000);
    }),
  );
  expect(reconnectDelayMs(3, 0)).toBeLessThan(reconnectDelayMs(3, 0.9));
  expect([0, 1, 3, 4, 2000].map((silences) => stallTimeoutMs(60_000, silences) / 60_000)).toEqual([1, 2, 8, 15, 15]);
});

test('recent ids outlive a restart, and are bounded by stream time and by number', () =>
  withDatabase((db, reopen) => {
    const idOf = (name) => `evt_${digest(name)}`;
    const seen = new RecentIds(db);
    for (const second of [0, 30, 70]) {
      seen.add(idOf(`at${second}`));
      seen.save(NOW_US + second * 1e6);
    }
    const restarted = new RecentIds(reopen());
    expect(['at0', 'at30', 'at70'].map((id) => restarted.add(idOf(id)))).toEqual([true, false, false]);
    for (let id = 0; id < 200_000; id++) {
      restarted.add(idOf(`id${id}`));
      if (id % 5000 === 0) restarted.save(NOW_US + 70e6);
    }
    expect(['id0', 'id100000'].map((id) => restarted.add(idOf(id)))).toEqual([true, false]);
  }));

test('recent ids take one row a flush, and are forgotten oldest first through restarts', () =>
  withDatabase((db, reopen) => {
    const idAt = (second) => `evt_${String(second).padStart(22, '0')}`;
    let [seen, rows] = [new RecentIds(db), 0];
    for (let second = 1; second <= 300; second++) {
      if (second % 47 === 0) seen = new RecentIds(db);
      seen.add(idAt(second));
      rows -= db.rowsWritten;
      seen.save(second * 1e6);
      rows += db.rowsWritten;
    }
    expect(rows).toBe(300);
    const restarted = new RecentIds(reopen());
    const known = Array.from({ length: 301 }, (_, second) => second).filter((second) => !restarted.add(idAt(second)));
    expect(known).toEqual(Array.from({ length: 61 }, (_, index) => 240 + index));
  }));
