import { perform } from './perform.ts';
import type { Plan } from './plan.ts';
import type { Worker } from './platform/worker.ts';
import { Broken, type PromiseName, seconds } from './promises/broken.ts';
import { checkNormal, checkProportion } from './promises/cost.ts';
import { checkBooks, checkDelivery } from './promises/delivery.ts';
import { checkFlow } from './promises/flow.ts';
import { checkAlarms, checkRecovery } from './promises/health.ts';
import { checkLimits } from './promises/limits.ts';
import { checkMirrors, checkTables } from './promises/mirror.ts';
import { checkOrder } from './promises/order.ts';
import { waitsOf } from './promises/waits.ts';
import { Watch } from './watch.ts';
import { COLLECTIONS, TOPICS } from './world/accounts.ts';
import type { Job } from './world/owner.ts';
import { wishOf } from './world/subscription.ts';
import { World } from './world/world.ts';

/** Longer than the retry that can follow the longest fault. */
const PATIENCE_MS = 3 * 3_600_000;

export interface Outcome {
  digest: string;
  trace: string[];
  /** `crash`: something threw that should not have. */
  failure?: { promise: PromiseName | 'crash'; message: string; about: string };
}

/** Waits until the routes show nothing left to do. */
async function rest(world: World, watch: Watch): Promise<void> {
  const { scene, owner, stream, subscriptions } = world;
  const hasJobs = [...subscriptions.values()].some(({ backfills }) => backfills.length > 0);
  for (const untilMs = scene.nowMs + PATIENCE_MS; ; ) {
    const wasCaughtUp = stream.isCaughtUp;
    const askedMs = scene.nowMs;
    const { backfills = [] } = hasJobs ? await owner.call<{ backfills: Job[] }>('GET', '/backfills') : {};
    const sample = await watch.next();
    const busy = sample.views.find(
      ({ counters, ledger, auditing }) => counters.pending > 0 || ledger?.repairing || auditing,
    );
    const isRunning = backfills.some(({ status }) => status === 'running');
    const isFresh = sample.atMs > askedMs + 100 && sample.views.length > 0;
    // Frames that wait for a key have left the stream, and are in no backlog yet.
    const isVerifying = sample.problems.some((problem) => problem.includes('wait to be verified'));
    if (wasCaughtUp && isFresh && !busy && !isRunning && !isVerifying) return;
    if (scene.nowMs < untilMs) continue;
    if (busy?.counters.pending === 0) checkTables(world);
    const what = busy ? `${busy.id} has ${JSON.stringify([busy.counters, busy.ledger])}` : 'it is still reading';
    const promise = busy?.counters.pending === 0 ? 'mirror' : 'delivery';
    throw new Broken(promise, busy?.id ?? 'log', `${seconds(PATIENCE_MS)} after the last fault, ${what}.`);
  }
}

async function play(world: World, plan: Plan): Promise<void> {
  const { scene, accounts, owner } = world;
  for (const [index, count] of plan.oldRecords.entries()) {
    for (let at = 0; at < count; at++) {
      const [collection, topic] = [COLLECTIONS[at % 3 === 2 ? 1 : 0], TOPICS[at % 4 === 3 ? 1 : 0]];
      accounts.put(accounts.at(index), `${collection}/r${at}`, { topic, isStreamed: false });
    }
  }
  await scene.clock.sleep(1);
  for (const { id, wish, latencyMs } of plan.subscriptions) await world.subscribe(id, wish, latencyMs);
  const subscriptions = [...world.subscriptions.values()];
  const watch = new Watch(world);
  const atRest = () => rest(world, watch);
  await Promise.all(plan.acts.map((act) => perform(world, act)));
  scene.note('All acts are over.');
  await atRest();

  let hasReplayed = false;
  for (const subscription of subscriptions) {
    if (wishOf(subscription).isMirror) hasReplayed = (await owner.resolveDead(subscription, 'replay')) || hasReplayed;
    else await owner.readDead(subscription);
  }
  if (hasReplayed) await atRest();
  for (const sample of watch.samples) checkBooks(sample);
  const waits = subscriptions.flatMap((subscription) => waitsOf(world, watch, subscription));
  for (const subscription of subscriptions) checkLimits(world, subscription, plan.settings.RETRY_SCHEDULE_SECONDS);
  await checkMirrors(world, atRest);
  checkAlarms(world, watch.samples, waits);
  checkFlow(world, waits);
  checkProportion(world);
  await checkNormal(world, atRest);
  checkTables(world);
  for (const subscription of subscriptions) {
    await checkDelivery(world, subscription);
    checkOrder(world, subscription);
  }
  checkRecovery(await watch.next());
}

export async function run(worker: Worker, plan: Plan): Promise<Outcome> {
  using world = new World(worker, plan);
  const thrown = await world.scene.clock.drive(play(world, plan)).catch((error: unknown) => error);
  const error = world.scene.errors[0] ?? thrown;
  const outcome = { digest: world.scene.digest(), trace: world.scene.trace };
  if (error === undefined) return outcome;
  if (error instanceof Broken)
    return { ...outcome, failure: { promise: error.promise, message: error.message, about: error.about } };
  return {
    ...outcome,
    failure: { promise: 'crash', message: String(Reflect.get(Object(error), 'stack') ?? error), about: 'log' },
  };
}
