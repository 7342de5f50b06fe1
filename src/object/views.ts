import type { Job } from '../backfill/job-store.ts';
import { isoTime } from '../base/plain.ts';
import { isDown, type Lane } from '../outbox/lane.ts';
import type { Outbox } from '../outbox/outbox.ts';
import { percentile } from '../outbox/throttle.ts';
import { shownCursor } from '../stream/cursor.ts';
import { missingHook } from '../subscriptions/missing-hook.ts';
import { isListed, type Subscription } from '../subscriptions/schema.ts';
import { mask } from '../subscriptions/secrets.ts';
import type { Uses } from './bridge.ts';
import { assess, type Health } from './health.ts';

/** The bridge as routes show it. */

const timeOrNull = (ms: number | null) => (ms === null ? null : isoTime(ms));

type State = 'active' | 'failing' | 'waiting' | 'down' | 'full' | 'paused' | 'retired';

function stateOf(subscription: Subscription, lane: Lane, nowMs: number): State {
  if (subscription.retired) return 'retired';
  if (lane.paused) return 'paused';
  if (lane.full) return 'full';
  if (isDown(lane)) return 'down';
  if (lane.waitUntilMs > nowMs) return 'waiting';
  return lane.failures > 0 ? 'failing' : 'active';
}

function paceView(outbox: Outbox, id: string, nowMs: number) {
  const { times } = outbox.lane(id).throttle;
  return {
    oldestSeconds: Math.max(0, Math.floor((nowMs - (outbox.packs.oldestMs(id) ?? nowMs)) / 1000)),
    responseMs: { p50: percentile(times, 0.5), p95: percentile(times, 0.95) },
  };
}

export function specView({
  id,
  destination,
  filter,
  ordered,
  mirror = false,
  accounts,
  ratePerMinute,
  transform,
}: Subscription) {
  return { id, destination: mask(destination), filter, ordered, mirror, accounts, ratePerMinute, transform };
}

/** For the admin only. */
export function subscriptionView({ outbox, mirrors }: Uses<'outbox' | 'mirrors'>, subscription: Subscription) {
  const lane = outbox.lane(subscription.id);
  const { counters, bytes } = outbox.books(subscription.id);
  const { oldestSeconds, responseMs } = paceView(outbox, subscription.id, Date.now());
  return {
    ...specView(subscription),
    readOnly: subscription.fromSettings !== undefined && !subscription.retired,
    state: stateOf(subscription, lane, Date.now()),
    counters,
    backlog: { events: counters.pending, bytes, oldestSeconds },
    responseMs,
    lastError: lane.lastError && { message: lane.lastError.message, time: isoTime(lane.lastError.atMs) },
    lastDeliveryAt: timeOrNull(lane.deliveredMs),
    gaps: outbox.gaps(subscription.id),
    ledger: subscription.mirror ? mirrors.lists.totals(subscription) : undefined,
    listed: isListed(subscription) ? mirrors.accounts.roster(subscription.id).counts.listed : undefined,
  };
}

/** For the admin only. */
export function jobView({ backfills }: Uses<'backfills'>, job: Job, maxFailures?: number) {
  const { listing, ...rest } = job;
  const wait = backfills.waitOf(job);
  const limit = wait?.reason === 'rate limit' ? wait : undefined;
  return {
    ...rest,
    listing: job.status === 'running' && listing > 0,
    waiting: wait !== undefined,
    waitingFor: limit ? `the rate limit of ${limit.host}` : wait ? 'the backlog' : null,
    waitingUntil: timeOrNull(limit?.untilMs ?? null),
    failures: backfills.jobs.failures(job, maxFailures),
  };
}

type Watched = Uses<
  | 'settings'
  | 'made'
  | 'hooks'
  | 'steering'
  | 'editor'
  | 'connection'
  | 'intake'
  | 'subscriptions'
  | 'outbox'
  | 'dispatcher'
  | 'arrears'
  | 'mirrors'
>;

function healthOf(parts: Watched, nowMs: number): Health {
  const { settings, editor, connection, outbox, hooks } = parts;
  const { reader } = parts.intake;
  const { flights } = parts.dispatcher;
  const unclaimed = flights.all().flatMap((flight) => (flight.claimed ? [] : [flight.waitingSinceMs]));
  return assess({
    nowMs,
    halt: parts.steering.halt,
    settingsProblems: editor.settingsProblem ? [...settings.problems, editor.settingsProblem] : settings.problems,
    settingsWarnings: parts.made.warnings,
    storageFailure: parts.steering.storageFailure,
    downSinceMs: connection.downSinceMs(nowMs),
    streamError: connection.lastError,
    cursorRefused: reader.progress.cursorRefused,
    unreadable: reader.unreadable,
    verifyDelay: connection.room?.delay,
    hearsSync: connection.endpoint.wire !== 'jetstream-v1',
    lagMs: reader.lag.ms,
    lagGrowingForMs: reader.lag.growingForMs,
    readUpToMs: reader.position?.timeUs ? reader.position.timeUs / 1000 : null,
    gap: reader.gap,
    unclaimedSinceMs: unclaimed.length > 0 ? Math.min(...unclaimed) : null,
    queueError: flights.queueError,
    subscriptions: parts.subscriptions.all().map((subscription) => ({
      ...outbox.books(subscription.id).counters,
      lane: { ...outbox.lane(subscription.id), gaps: outbox.gaps(subscription.id) },
      retired: subscription.retired === true,
      behindMs: parts.arrears.behindMs(subscription, nowMs),
      spec: subscription,
      accounts: subscription.mirror || isListed(subscription) ? parts.mirrors.lists.totals(subscription) : undefined,
      hookMissing: missingHook(subscription, hooks) !== undefined,
    })),
  });
}

/** Public: counts and states only. */
export function snapshot(parts: Watched) {
  const { connection, outbox, settings } = parts;
  const { counters, position, lag } = parts.intake.reader;
  const nowMs = Date.now();
  const cursor = shownCursor(position);
  const subscriptions = parts.subscriptions.all().map((subscription) => ({
    id: subscription.id,
    state: stateOf(subscription, outbox.lane(subscription.id), nowMs),
    ...outbox.books(subscription.id),
    ...paceView(outbox, subscription.id, nowMs),
  }));
  const sum = (key: 'pending' | 'delivered' | 'retried' | 'dead' | 'discarded' | 'folded') =>
    subscriptions.reduce((total, subscription) => total + subscription.counters[key], 0);
  return {
    stats: {
      cursor,
      eventCounts: Object.fromEntries(counters.collections),
      ...counters.totals,
      lastEventTime: timeOrNull(counters.lastEventMs),
      delivery: {
        pending: sum('pending'),
        delivered: sum('delivered'),
        retried: sum('retried'),
        dead: sum('dead'),
        discarded: sum('discarded'),
        folded: sum('folded'),
      },
    },
    status: {
      connected: connection.readyState === 1,
      readyState: connection.readyState,
      source: settings.SOURCE,
      host: connection.endpoint.host,
      cursor,
      lagSeconds: lag.ms === null ? null : Math.round(lag.ms) / 1000,
      reconnects: connection.reconnects,
      lastError: connection.lastError,
      halted: parts.steering.halt ?? null,
    },
    health: healthOf(parts, nowMs),
    subscriptions,
  };
}

export const charts = ({ history }: Uses<'history'>) => ({
  hour: history.buckets(60, 1, Date.now()),
  day: history.buckets(48, 30, Date.now()),
});

export type Snapshot = ReturnType<typeof snapshot>;
export type Charts = ReturnType<typeof charts>;
export type SubscriptionView = ReturnType<typeof subscriptionView>;
export type JobView = ReturnType<typeof jobView>;
