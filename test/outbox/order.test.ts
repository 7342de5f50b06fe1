import * as fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { startPipeline } from '../support/pipeline.ts';
import { withDatabase } from '../support/storage.ts';

/** An event is its number `n`, an account, and a record or else none, which stands for the whole account. */
function textOf({ n, account, record }) {
  const commit = { rev: `r${n}`, operation: n % 3 ? 'update' : 'delete', collection: 'a.b.c', rkey: `k${record}` };
  const body = record === null ? { kind: 'identity', identity: { seq: n } } : { kind: 'commit', commit };
  return JSON.stringify({ did: `did:plc:${account}`, time_us: 1, ...body, n, account, record });
}

/** The rule as the manual gives it, written apart from the code under test. */
function mustFollow(ordered, a, b) {
  if (ordered === true) return true;
  return (
    a.account === b.account &&
    (ordered === 'account' || a.record === b.record || [a, b].some(({ record }) => record === null))
  );
}

const target = fc.record({ account: fc.nat(3), record: fc.option(fc.nat(5), { freq: 12 }) });
const NEVER_DEAD = { RETRY_SCHEDULE_SECONDS: Array(100).fill(5).join() };
const receiver = {
  ordered: fc.constantFrom(false, false, 'account', true),
  batchSize: fc.constantFrom(1, 1, 3),
  concurrency: fc.constantFrom(1, 4, 14, 120),
};

function numbered(source, targets) {
  const events = targets.map((event, index) => ({ ...event, n: source.length + index }));
  source.push(...events);
  return events.map(textOf);
}

test('through failures, lapses and restarts, order holds, the cap holds, and the receiver ends as the source', () =>
  withDatabase((db) => {
    const pick = fc.nat(50);
    const step = fc.oneof(
      {
        weight: 3,
        arbitrary: fc.record({ publish: fc.array(target, { minLength: 1, maxLength: 25 }), old: fc.nat(5) }),
      },
      { weight: 5, arbitrary: fc.record({ claim: pick }) },
      {
        weight: 12,
        arbitrary: fc.record({ answer: pick, status: fc.constantFrom(200, 200, 200, 200, 500, 400, 413, 429) }),
      },
      { weight: 3, arbitrary: fc.record({ finish: fc.constant(true) }) },
      { weight: 5, arbitrary: fc.record({ settle: pick }) },
      { weight: 2, arbitrary: fc.constantFrom({ restart: true }, { lapse: true }, { wait: true }) },
    );
    const scenario = fc.record({ ...receiver, steps: fc.array(step, { minLength: 30, maxLength: 150, size: 'max' }) });
    return fc.assert(
      fc.asyncProperty(scenario, async ({ steps, ...options }) => {
        const { ordered, concurrency } = options;
        const [source, applied, faults] = [[], [], []];
        const accepted = new Set();
        const onRequest = (events) => {
          if (pipeline.open.length > concurrency) faults.push(`${pipeline.open.length} requests are open`);
          const elsewhere = pipeline.open.slice(0, -1).flatMap((request) => request.events);
          for (const [index, event] of events.entries()) {
            const isBefore = ({ n }) => accepted.has(n) || events.slice(0, index).some((other) => other.n === n);
            const overtaken = source
              .slice(0, event.n)
              .find((other) => mustFollow(ordered, other, event) && !isBefore(other));
            const beside = elsewhere.find((other) => mustFollow(ordered, other, event));
            if (overtaken ?? beside) faults.push(`${event.n} went before or beside ${(overtaken ?? beside).n}`);
          }
        };
        using pipeline = startPipeline(db, { ...options, vars: NEVER_DEAD, onRequest });
        const accept = (events) => {
          applied.push(...events);
          for (const { n } of events) accepted.add(n);
          return 200;
        };
        const answer = (index, status) =>
          pipeline.answer(index, status === 200 ? accept(pipeline.open[index].events) : status);

        for (const step of steps) {
          const { open, tickets, reports } = pipeline;
          // In stream order, live events go before a backfill by design.
          if (step.publish)
            pipeline.publish(numbered(source, step.publish), step.old || ordered === true ? 'live' : 'backfill');
          if ('claim' in step && tickets.length > 0) await pipeline.claim(step.claim % tickets.length);
          if ('answer' in step && open.length > 0) await answer(step.answer % open.length, step.status);
          if ('settle' in step && reports.length > 0) pipeline.settle(step.settle % reports.length);
          while (step.finish && open.length > 0) await answer(0, 200);
          if (step.restart) pipeline.restart();
          if (step.wait && open.length === 0) pipeline.pass(6000);
          if (step.lapse) {
            pipeline.kill();
            pipeline.pass(60_000);
          }
        }
        for (let round = 0; round < 100 && pipeline.books().pending > 0; round++) {
          await pipeline.run(accept);
          pipeline.pass(60_000);
        }

        expect(faults).toEqual([]);
        expect(pipeline.books()).toMatchObject({ pending: 0, dead: 0, delivered: source.length });
        const stateOf = (events) => new Map(events.map(({ account, record, n }) => [`${account} ${record}`, n]));
        expect(stateOf(applied)).toEqual(stateOf(source));
        expect(db.all('SELECT * FROM holds')).toEqual([]);
      }),
      { numRuns: 150 },
    );
  }));

test('a failing event holds back only what must follow it, and lets that go once it is dead', () =>
  withDatabase((db) => {
    const flushes = fc.array(fc.array(target, { minLength: 1, maxLength: 130, size: 'max' }), {
      minLength: 1,
      maxLength: 5,
    });
    const ordered = fc.constantFrom(false, 'account');
    return fc.assert(
      fc.asyncProperty(flushes, ordered, fc.uniqueArray(fc.nat(40), { maxLength: 3 }), async (given, ordered, bad) => {
        using pipeline = startPipeline(db, { ordered, vars: { RETRY_SCHEDULE_SECONDS: '3600' } });
        const [source, accepted] = [[], []];
        const statusOf = ([{ n }]) => (bad.includes(n) ? 400 : accepted.push(n) && 200);
        for (const targets of given) {
          pipeline.publish(numbered(source, targets));
          await pipeline.run(statusOf);
        }
        const held = [];
        for (const event of source) {
          if (bad.includes(event.n) || held.some((other) => mustFollow(ordered, other, event))) held.push(event);
        }
        const numbersBut = (some) => source.map(({ n }) => n).filter((n) => !some.includes(n));
        expect(accepted.toSorted((a, b) => a - b)).toEqual(numbersBut(held.map(({ n }) => n)));

        for (const _ of bad) {
          pipeline.pass(3_600_000);
          await pipeline.run(statusOf);
        }
        expect(accepted.toSorted((a, b) => a - b)).toEqual(numbersBut(bad));
      }),
      { numRuns: 40 },
    );
  }));

test('a busy account does not hold up the others', () =>
  withDatabase(async (db) => {
    using pipeline = startPipeline(db, { ordered: 'account' });
    const busy = Array.from({ length: 40_000 }, (_, record) => ({ account: 0, record }));
    pipeline.publish(numbered([], [...busy, { account: 1, record: 0 }]));
    await pipeline.claim();
    pipeline.pass(1);
    await pipeline.claim();
    expect(pipeline.open.map(({ events }) => events[0].account)).toEqual([0, 1]);
  }));

test.for([false, 'account', true])(
  'with ordered: %j, a probe of a down receiver reads as little for a long backlog',
  (ordered) =>
    withDatabase(async (db) => {
      async function rowsForProbes(length) {
        using pipeline = startPipeline(db, { ordered, vars: NEVER_DEAD });
        pipeline.publish(
          numbered(
            [],
            Array.from({ length }, (_, record) => ({ account: record % 3, record })),
          ),
        );
        let requests = 0;
        const probe = async (times) => {
          for (let time = 0; time < times; time++) {
            pipeline.pass(60_000);
            await pipeline.run(() => ++requests && 500);
            pipeline.outbox.packs.oldestMs('app');
          }
        };
        await probe(15);
        const [queries, before] = [vi.spyOn(db, 'all'), requests];
        await probe(10);
        expect(requests - before).toBe(10);
        return queries.mock.results.reduce((sum, { value }) => sum + 1 + value.length, 0);
      }
      expect(await rowsForProbes(60_000)).toBeLessThan(1.5 * (await rowsForProbes(3000)));
    }),
);
