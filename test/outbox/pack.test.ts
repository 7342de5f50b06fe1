import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { joinBytes } from '../../src/base/utf8.ts';
import { probeWaitMs, retryWaitMs } from '../../src/outbox/lane.ts';
import { cutIntoRuns, decodePack, encodePack, entryBytes } from '../../src/outbox/pack.ts';
import { PackStore } from '../../src/outbox/pack-store.ts';
import { allowance, paceOf } from '../../src/outbox/rate.ts';
import { refile } from '../../src/outbox/refile.ts';
import { withDatabase } from '../support/storage.ts';

const note = fc.string({ unit: 'binary' });
const key = fc.uuid().map((rkey) => `did:a/c/${rkey}`);
const entry = fc.record(
  {
    id: fc.uuid(),
    timeUs: fc.maxSafeNat(),
    key,
    storedMs: fc.nat(),
    body: fc.uint8Array({ maxLength: 300 }),
    uri: note,
    error: note,
  },
  { requiredKeys: ['id', 'timeUs', 'key', 'storedMs', 'body'], noNullPrototype: true },
);
const entries = fc.uniqueArray(entry, { minLength: 1, selector: ({ id }) => id });

test('a pack gives back exactly what went in', () => {
  fc.assert(fc.property(entries, (given) => void expect(decodePack(joinBytes(encodePack(given)))).toEqual(given)));
});

test('runs keep the order, stay within both limits, and are as long as they can be', () => {
  fc.assert(
    fc.property(entries, fc.integer({ min: 1, max: 6 }), fc.nat(600), (given, maxCount, maxBytes) => {
      const runs = cutIntoRuns(given, maxCount, maxBytes);
      const fits = (run) => run.length <= maxCount && run.reduce((sum, one) => sum + entryBytes(one), 0) <= maxBytes;
      expect(runs.flat()).toEqual(given);
      for (const [index, run] of runs.entries()) {
        expect(run.length === 1 || fits(run)).toBe(true);
        if (index > 0) expect(fits([...runs[index - 1], run[0]])).toBe(false);
      }
    }),
  );
});

test('settling keeps every event that was not delivered, and spends attempts on failures alone', () =>
  withDatabase((db, reopen) => {
    const outcomes = fc.array(fc.constantFrom('delivered', 'failed', 'deferred', 'split', 'untried'), { minLength: 1 });
    fc.assert(
      fc.property(entries, outcomes, fc.nat(1), fc.boolean(), (given, fates, attempts, batched) => {
        const packs = new PackStore(db);
        packs.removeAll('s');
        const pack = packs.insert({ subscription: 's', shelf: 'live', attempts }, given);
        const fateOf = (index) => fates[index % fates.length];
        const all = given.map((_, start) => ({ start, count: 1, outcome: fateOf(start) }));
        const results = all.filter(({ outcome }) => outcome !== 'untried');
        refile(packs, { pack, spendsAttempt: true }, results, { schedule: [5], batched, order: false, nowMs: 1000 });

        const stored = db
          .all('SELECT * FROM packs')
          .flatMap((row) => packs.entries(row).map(({ id }) => [id, row.shelf, row.attempts]));
        const expected = given.flatMap(({ id }, index) => {
          if (fateOf(index) === 'delivered') return [];
          return [fateOf(index) === 'failed' ? [id, attempts ? 'dead' : 'live', attempts + 1] : [id, 'live', attempts]];
        });
        expect(stored.sort()).toEqual(expected.sort());
        expect(new PackStore(reopen()).tally('s')).toEqual(packs.tally('s'));
      }),
    );
  }));

test('retries follow the schedule within 20%, and probes come at least once a minute', () => {
  expect([0, 0.5, 1].map((random) => retryWaitMs([5, 30], 2, random))).toEqual([24_000, 30_000, 36_000]);
  expect(retryWaitMs([5, 30], 3, 0.5)).toBeUndefined();
  expect([10, 11, 12, 500].map((failures) => probeWaitMs([5, 30, 300], failures, 0.5))).toEqual([
    5000, 30_000, 60_000, 60_000,
  ]);
});

test('a sender that takes all it is allowed stays within its rate in every minute, and gets most of it', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 5000 }), fc.constantFrom('webhook', 'slack'), (ratePerMinute, type) => {
      const pace = paceOf({ ratePerMinute, destination: { type } }, 10);
      const sent = [];
      for (let nowMs = 0; nowMs < 180_000; ) {
        const { requests, nextMs } = allowance(sent, pace, nowMs);
        if (requests > 0) sent.push([nowMs, requests]);
        else nowMs = nextMs;
      }
      const inMinute = ([fromMs]) =>
        sent.reduce((sum, [at, n]) => sum + (at >= fromMs && at < fromMs + 60_000 ? n : 0), 0);
      expect(Math.max(...sent.map(inMinute))).toBeLessThanOrEqual(ratePerMinute);
      expect(inMinute([0])).toBeGreaterThanOrEqual(ratePerMinute * 0.95);
    }),
  );
});
