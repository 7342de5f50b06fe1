import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { digest } from '../../src/base/digest.ts';
import { IdQueue } from '../../src/stream/resume/id-queue.ts';

/** Every third id differs from the one before in its last character alone, and so shares its bucket. */
const idOf = (n) => `evt_${n % 3 ? digest(String(n)) : `${digest(String(n - 1)).slice(0, -1)}!`}`;

test('it knows just the ids that a list would, as it wraps around and grows', () => {
  const step = fc.oneof(
    { weight: 12, arbitrary: fc.record({ add: fc.nat(150) }) },
    { weight: 1, arbitrary: fc.record({ forget: fc.nat(12) }) },
  );
  fc.assert(
    fc.property(fc.array(step, { maxLength: 600, size: 'max' }), (steps) => {
      const [queue, list] = [new IdQueue(), []];
      const seen = steps.map(({ add, forget }) => {
        if (add === undefined) queue.forgetOldest(list.splice(0, forget).length);
        const isNew = add !== undefined && !list.includes(add) && list.push(add) > 0;
        return [(add !== undefined && queue.add(idOf(add))) === isNew, queue.size === list.length];
      });
      expect(seen.flat()).not.toContain(false);
    }),
  );
});
