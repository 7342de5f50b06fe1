import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { children, textAt } from '../../src/base/json-span.ts';
import { plainLine } from '../../src/base/plain.ts';
import { retryAfterMs } from '../../src/base/retry-after.ts';
import { fromUtf8, toUtf8 } from '../../src/base/utf8.ts';

const anyText = fc.string({ unit: 'binary' });

test('the span of a member is the text of its value, however the JSON is laid out', async () => {
  await fc.assert(
    fc.property(fc.dictionary(anyText, fc.jsonValue()), fc.nat(2), (object, indent) => {
      const text = JSON.stringify({ before: object, inner: object }, null, indent);
      for (const [key, value] of Object.entries(object)) {
        expect(JSON.stringify(JSON.parse(textAt(text, ['inner', key])))).toBe(JSON.stringify(value));
      }
    }),
  );
});

test('the items of a list are found, and those of a list that is cut short up to the cut', () => {
  fc.assert(
    fc.property(fc.array(fc.jsonValue()), fc.nat(2), fc.nat(), (list, indent, cut) => {
      const text = ` ${JSON.stringify(list, null, indent)}`;
      const itemsTo = (end) =>
        children(text, { start: 0, end }).map((item) => JSON.stringify(JSON.parse(text.slice(item.start, item.end))));
      const [all, some] = [itemsTo(text.length), itemsTo(cut % text.length)];
      expect(all).toEqual(list.map((item) => JSON.stringify(item)));
      expect(some).toEqual(all.slice(0, some.length));
    }),
  );
});

test('a plain line is short, well formed and free of control characters', async () => {
  await fc.assert(
    fc.property(anyText, fc.integer({ min: 1, max: 12 }), (text, max) => {
      const line = plainLine(`\x1b${text}\u202e\x9b`, max);
      expect([line.length <= max, line.isWellFormed(), /[\p{Cc}\u202e]/u.test(line)]).toEqual([true, true, false]);
    }),
  );
});

test('texts that share a buffer do not overwrite each other', async () => {
  await fc.assert(
    fc.property(fc.array(fc.tuple(fc.string({ unit: 'grapheme' }), fc.nat(900))), (pairs) => {
      const texts = pairs.map(([text, times]) => `[${text.repeat(times)}`);
      expect(texts.map(toUtf8).map(fromUtf8)).toEqual(texts);
    }),
    { numRuns: 50 },
  );
});

test('Retry-After is read as seconds or a date, up to an hour', () => {
  const nowMs = Date.parse('2026-01-01T00:00:00Z');
  const headers = ['120', '0', '999999', 'Thu, 01 Jan 2026 00:00:30 GMT', 'soon', '-5', null];
  const waits = [120_000, 1000, 3_600_000, 30_000, undefined, undefined, undefined];
  expect(headers.map((header) => retryAfterMs(header, nowMs))).toEqual(waits);
});
