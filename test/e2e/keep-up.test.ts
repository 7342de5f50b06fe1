import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect } from 'vitest';
import { ModelQueue } from '../../scripts/lab/queue-model.ts';
import { seeded } from '../../scripts/simulator/random.ts';
import { accountDid } from '../../scripts/simulator/traffic.ts';
import { accountEvent, commit, commits } from '../support/events.ts';
import { expectEachOnce, test, until } from '../support/rig.ts';

const ON_MODEL = { queueModel: true };

/** A receiver that takes its time. `statusOf` gets how many requests are open, and the call. */
function takeTime(rig, msOf, statusOf = () => 200) {
  const load = { open: 0, most: 0 };
  rig.receiver.answer = async (call) => {
    load.most = Math.max(load.most, ++load.open);
    const open = load.open;
    await sleep(msOf());
    load.open--;
    return statusOf(open, call);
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

  test.for([4, 40])('a concurrency of %i is used, and never exceeded', async (cap, { rig }) => {
    await rig.start({ WEBHOOK_CONCURRENCY: String(cap) }, ON_MODEL);
    const load = takeTime(rig, () => 200);
    const events = commits(cap * 30);
    rig.upstream.publish(events);
    await expectEachOnce(rig, events);
    expect(load.most).toBeLessThanOrEqual(cap);
    expect(load.most).toBeGreaterThan(cap * 0.7);
    const { responseMs } = await rig.subscription();
    expect(responseMs.p50).toBeGreaterThanOrEqual(199);
    expect(responseMs.p95).toBeGreaterThanOrEqual(responseMs.p50);
  });

  test.for([429, 503])(
    'a receiver that answers %i under load is spared, and gets everything',
    async (status, { rig }) => {
      await rig.start({}, ON_MODEL);
      takeTime(
        rig,
        () => 100,
        (open) => (open > 15 ? status : 200),
      );
      const events = commits(1200);
      rig.upstream.publish(events);
      await expectEachOnce(rig, events);
      const { retried } = (await rig.subscription()).counters;
      expect(retried).toBeGreaterThan(0);
      // It varies with timing, up to about 200. With no backing off it is 600 or more.
      expect(retried).toBeLessThan(400);
    },
  );

  test.for([
    ['record', '1'],
    ['record', '7'],
    ['account', '1'],
  ])('in %s order and batches of %s, a flaky receiver ends with the source’s state', async ([order, size], { rig }) => {
    const vars = { WEBHOOK_ORDER: order, WEBHOOK_BATCH_SIZE: size, JETSTREAM_KINDS: 'commit,account' };
    await rig.start(vars, ON_MODEL);
    const random = seeded(1);
    const apply = (state, { did, commit }) => {
      if (!commit) for (const uri of state.keys()) uri.startsWith(did) && state.delete(uri);
      else if (commit.operation === 'delete') state.delete(`${did}/${commit.rkey}`);
      else state.set(`${did}/${commit.rkey}`, commit.rev);
      return state;
    };
    const stored = new Map();
    const times = new Map();
    takeTime(
      rig,
      () => random.below(30),
      (_, { body }) => {
        if (random.below(12) === 0) return 500;
        for (const event of JSON.parse(body).events ?? [JSON.parse(body)]) {
          apply(stored, event);
          times.set(event.did, [...(times.get(event.did) ?? []), event.time_us]);
        }
        return 200;
      },
    );
    const events = Array.from({ length: 600 }, () => {
      const did = accountDid(random.below(40));
      if (random.below(30) === 0) return accountEvent('account', did, { active: false, status: 'deleted' });
      return commit({ did, rkey: `r${random.below(5)}`, operation: random.pick(['create', 'update', 'delete']) });
    });
    rig.upstream.publish(events);
    await rig.settled(600);
    expect(stored).toEqual(events.map((text) => JSON.parse(text)).reduce(apply, new Map()));
    const isEachAccountInOrder = [...times.values()].every((list) =>
      list.every((us, at) => at === 0 || list[at - 1] < us),
    );
    if (size === '1') expect(isEachAccountInOrder).toBe(order === 'account');
  });
});
