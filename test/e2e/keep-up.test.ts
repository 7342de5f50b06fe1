import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect } from 'vitest';
import { ModelQueue } from '../../scripts/lab/queue-model.ts';
import { commits } from '../support/events.ts';
import { expectEachOnce, test, until } from '../support/rig.ts';

const ON_MODEL = { queueModel: true };

/** A receiver that takes its time. */
function takeTime(rig, ms) {
  const load = { open: 0, most: 0 };
  rig.receiver.answer = async () => {
    load.most = Math.max(load.most, ++load.open);
    await sleep(ms);
    load.open--;
    return 200;
  };
  return load;
}

describe.concurrent('on the model of Cloudflare', () => {
  test('a queue gains a consumer for each batch that ends with messages waiting, and loses them again', async () => {
    const batches = [];
    const queue = new ModelQueue({ max_batch_size: 2, max_retries: 0, max_concurrency: 3 }, (batch) => {
      const done = Promise.withResolvers();
      batches.push(() => done.resolve(batch.map(() => null)));
      return done.promise;
    });
    await queue.send(Array(12).fill('message'));
    const seen = [];
    for (let index = 0; index < 6; index++) {
      (await until(() => batches[index]))();
      await new Promise(setImmediate);
      seen.push(queue.consumers);
    }
    expect(seen).toEqual([2, 3, 3, 2, 1, 1]);
  });

  test('a concurrency is used, and never exceeded', async ({ rig }) => {
    const cap = 24;
    await rig.start({ WEBHOOK_CONCURRENCY: String(cap) }, ON_MODEL);
    const load = takeTime(rig, 200);
    const events = commits(cap * 20);
    rig.upstream.publish(events);
    await expectEachOnce(rig, events);
    expect(load.most).toBeLessThanOrEqual(cap);
    expect(load.most).toBeGreaterThan(cap * 0.7);
    const { responseMs } = await rig.subscription();
    expect(responseMs.p50).toBeGreaterThanOrEqual(199);
    expect(responseMs.p95).toBeGreaterThanOrEqual(responseMs.p50);
  });
});

test('the answers beside one that is still awaited are stored without waiting for it', async ({ rig }) => {
  await rig.start();
  const [events, late] = [commits(6), Promise.withResolvers()];
  rig.receiver.answer = ({ body }) => (body === events[0] ? late.promise : 200);
  await rig.holdBack(events);
  await rig.must('POST', '/subscriptions/default/resume');
  await until(async () => (await rig.subscription()).counters.delivered === 5);
  late.resolve(200);
  await expectEachOnce(rig, events);
  expect((await rig.subscription()).counters.retried).toBe(0);
});
