import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { joinBytes } from '../../src/base/utf8.ts';
import { ARRIVED_MS, allowance, counted, paceOf } from '../../src/outbox/pacing/rate.ts';
import {
  compressPack,
  cutIntoRuns,
  decodePack,
  encodePack,
  entryBytes,
  indexOf,
  listedIn,
} from '../../src/outbox/packs/pack.ts';
import { PackStore } from '../../src/outbox/packs/pack-store.ts';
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

test('a pack gives back exactly what went in', async () => {
  await fc.assert(
    fc.property(entries, (given) => void expect(decodePack(joinBytes(encodePack(given)))).toEqual(given)),
  );
});

test('so does a compressed one, and its index alone lists it', async () => {
  await fc.assert(
    fc.property(entries, (given) => {
      const data = compressPack(encodePack(given), 's'.repeat(64));
      expect(decodePack(data)).toEqual(given);
      const listed = given.map((one) => ({ ...one, body: { length: one.body.length } }));
      expect(listedIn(indexOf(data).slice())).toEqual(listed);
    }),
  );
});

test('packs on either side of the sizes that are compressed are read back and found after a restart', () =>
  withDatabase(async (db, reopen) => {
    const sizes = [31_000, 33_000, 1_499_000, 1_501_000];
    const packs = new PackStore(db);
    const stored = sizes.map((size) => {
      const body = new TextEncoder().encode(JSON.stringify({ text: 'é'.repeat(size / 4) }));
      const given = ['a', 'b'].map((id) => ({ id: `evt_${id}`, timeUs: 1, storedMs: 1, key: `did:a/c/${id}`, body }));
      return { given, pack: packs.insert({ subscription: 's', category: 'live' }, given) };
    });
    const again = new PackStore(reopen());
    const shown = (all) => all.map(({ id, body }) => id + new TextDecoder().decode(body));
    for (const { given, pack } of stored) {
      expect(again.listed(pack).map(entryBytes)).toEqual(given.map(entryBytes));
      expect(shown(again.read(pack))).toEqual(shown(given));
      expect([again.mayHold(pack, 'did:a/c/b'), again.mayHold(pack, 'did:a/c/c')]).toEqual([true, false]);
    }
    const rows = db.all('SELECT sum(length(data)) AS bytes FROM pack_parts GROUP BY id / 16 ORDER BY id');
    expect(rows.map(({ bytes }, at) => bytes < sizes[at] / 10)).toEqual([false, true, true, false]);
    expect(again.tally('s').bytes).toBeGreaterThan(sizes.reduce((sum, size) => sum + size));
  }));

test('runs keep the order, stay within both limits, and are as long as they can be', async () => {
  await fc.assert(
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

test('entries that are ticked off stay so through a restart, and the pack goes with its last', () =>
  withDatabase(async (db, reopen) => {
    await fc.assert(
      fc.property(entries, fc.array(fc.boolean(), { minLength: 1 }), (given, flags) => {
        const packs = new PackStore(db);
        packs.removeAll('s');
        const pack = packs.insert({ subscription: 's', category: 'live' }, given);
        const isDone = (index) => flags[index % flags.length];
        for (const index of given.keys()) if (isDone(index)) packs.finish(pack, index);
        const again = new PackStore(reopen(), [JSON.parse(JSON.stringify(packs.progressOf('s')))]);
        const left = given.filter((_, index) => !isDone(index));
        expect(db.all('SELECT * FROM packs').flatMap((row) => again.unfinished(row))).toEqual(left);
        expect([again.tally('s'), again.tally('s').live]).toEqual([packs.tally('s'), left.length]);
      }),
    );
  }));

test('a sender that takes all it is allowed stays within its rate in every minute, and gets most of it', async () => {
  await fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 5000 }),
      fc.constantFrom('webhook', 'slack'),
      fc.oneof(fc.constant(0), fc.nat(9000)),
      (ratePerMinute, type, answerMs) => {
        const pace = paceOf({ ratePerMinute, destination: { type } }, 10);
        const [sent, open] = [[], []];
        let [answered, arrived] = [[], []];
        for (let nowMs = 0; nowMs < 180_000; ) {
          while (open[0]?.[0] + answerMs <= nowMs) {
            const [takenMs, count] = open.shift();
            answered = counted(answered, pace, count, nowMs);
            arrived = counted(arrived, pace.spread, count, Math.min(nowMs, takenMs + ARRIVED_MS));
          }
          const { requests, nextMs } = allowance(pace, answered, arrived, open, nowMs);
          if (requests <= 0) nowMs = Math.min(nextMs, (open[0]?.[0] ?? nextMs) + answerMs);
          else {
            // A request arrives at some time before its answer.
            sent.push([nowMs + (sent.length % 2) * answerMs, requests]);
            open.push([nowMs, requests]);
          }
        }
        expect(answered.length).toBeLessThanOrEqual(242);
        const inMinute = ([fromMs]) =>
          sent.reduce((sum, [at, n]) => sum + (at >= fromMs && at < fromMs + 60_000 ? n : 0), 0);
        expect(Math.max(...sent.map(inMinute))).toBeLessThanOrEqual(ratePerMinute);
        expect(sent.reduce((sum, [, n]) => sum + n, 0)).toBeGreaterThanOrEqual(
          3 * ratePerMinute * (answerMs ? 0.75 : 0.95),
        );
      },
    ),
  );
});
