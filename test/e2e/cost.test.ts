import { describe, expect } from 'vitest';
import { quietDay } from '../../scripts/bench/cost.ts';
import { billed, overFreeQuotas } from '../../scripts/bench/prices.ts';
import { commits } from '../support/events.ts';
import { test } from '../support/rig.ts';

const SHORT = { ticks: 60 };

describe.concurrent('billed operations', () => {
  test('do not come by the event', async ({ rig }) => {
    await rig.start({ FLUSH_INTERVAL_MS: '' });
    await rig.runtime.takeUsage();
    rig.upstream.publish(commits(5000));
    await expect.poll(() => rig.receiver.bodies.length, { timeout: 60_000 }).toBe(5000);
    await rig.settled(5000);
    const { frames, ...usage } = await rig.runtime.takeUsage();
    expect(frames).toBe(5000);
    expect(usage.rowsWritten).toBeGreaterThan(0);
    // One of anything for each event would be 5,000.
    expect(Object.entries(usage).filter(([, count]) => count > 1000)).toEqual([]);
  });

  test('of 1,000 events a day fit the Free plan, with the receiver up or down', async () => {
    for (const receiverDown of [false, true]) {
      const daily = billed(await quietDay(1000, { ...SHORT, receiverDown }));
      expect(daily['queue operations']).toBeGreaterThan(2000);
      expect(overFreeQuotas(daily)).toEqual([]);
    }
  });

  test('of an idle connector are the alarm, the cursor and the history', async () => {
    const { queueOperations, kvReads, kvWrites, rowsWritten } = await quietDay(0, SHORT);
    expect([queueOperations, kvReads, kvWrites]).toEqual([0, 0, 0]);
    expect(rowsWritten).toBeLessThan(12_000);
  });
});
