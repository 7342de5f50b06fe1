import { messageOf } from '../base/errors.ts';
import { isLoopback } from '../base/hosts.ts';
import { duration, plural } from '../base/plain.ts';
import { fullFor } from '../outbox/fullness.ts';
import { isDown, type Lane } from '../outbox/lane.ts';
import { limitOf } from '../outbox/throttle.ts';
import { DatabaseFull } from '../storage/room.ts';
import { concurrencyOf, type Spec } from '../subscriptions/schema.ts';
import type { Halt } from './steering.ts';

/** How long something may be wrong before it is a problem: restarts and short outages are part of life. */
const GRACE_MS = 120_000;
const FAILING_FOR_MS = 300_000;
const GAP_SHOWN_MS = 86_400_000;
const QUIET_MS = 3_600_000;

export interface HealthFacts {
  nowMs: number;
  halt: Halt | undefined;
  settingsProblems: string[];
  settingsWarnings: string[];
  storageFailure: unknown;
  downSinceMs: number | null;
  streamError: string | null;
  cursorRefused: boolean;
  unreadable: string | undefined;
  verifyDelay: { reason: string; sinceMs: number } | undefined;
  hearsSync: boolean;
  lagMs: number | null;
  lagGrowingForMs: number;
  /** The stream time that has been read up to. */
  readUpToMs: number | null;
  gap: { message: string; atMs: number } | null;
  /** Since when the oldest unclaimed pack has waited for a consumer. */
  unclaimedSinceMs: number | null;
  queueError: string | null;
  subscriptions: SubscriptionFacts[];
}

interface SubscriptionFacts {
  spec: Spec;
  lane: Lane;
  pending: number;
  dead: number;
  retired: boolean;
  hookMissing: boolean;
  accounts: { failing: number; listError: string | null } | undefined;
  /** How long its live events have waited, if it is falling behind. */
  behindMs: number | null;
}

/** Both lists are public, and each line says what to do. Only problems make `/health` a 503. */
export interface Health {
  problems: string[];
  warnings: string[];
}

function checkStream(facts: HealthFacts, { problems, warnings }: Health): void {
  const { nowMs, halt, downSinceMs, gap, readUpToMs } = facts;
  if (halt === 'paused') warnings.push('Reading is paused. Resume within a day, or events will be missed.');
  if (halt === 'full') problems.push('Reading is paused because every backlog is full. It resumes when one drains.');
  if (halt === 'storage') {
    const cure =
      facts.storageFailure instanceof DatabaseFull
        ? 'Reading is paused. Mend a receiver, or delete dead letters or a subscription; then lower MAX_STORAGE_MB.'
        : 'Check the plan’s daily quotas.';
    problems.push(`Storage failed: ${messageOf(facts.storageFailure)}. ${cure}`);
  }
  if (facts.cursorRefused) {
    problems.push('The upstream says that the cursor is in its future. Choose where to go on with POST /cursor.');
  } else if (facts.unreadable !== undefined && !halt) {
    const cure = 'The cursor stays before them. Check the stream’s address, upgrade, or skip them with POST /cursor.';
    problems.push(`Nearly all of the stream’s frames cannot be read: ${facts.unreadable}. ${cure}`);
  } else if (facts.verifyDelay && nowMs - facts.verifyDelay.sinceMs >= GRACE_MS) {
    problems.push(
      `Events wait to be verified, because a key cannot be fetched: ${facts.verifyDelay.reason}. Check PLC_URL.`,
    );
  } else if (downSinceMs !== null && nowMs - downSinceMs >= GRACE_MS) {
    const cause = facts.streamError ?? 'no answer';
    problems.push(`The stream has been down for ${duration(nowMs - downSinceMs)} (${cause}). Check its address.`);
  }
  if (!halt && facts.lagGrowingForMs >= GRACE_MS) {
    problems.push(`The stream is ${duration(facts.lagMs ?? 0)} behind and falling further. Narrow the filters.`);
  }
  if (!halt && readUpToMs !== null && (facts.lagMs ?? 0) < QUIET_MS && nowMs - readUpToMs >= QUIET_MS) {
    warnings.push(`Nothing has arrived for ${duration(nowMs - readUpToMs)}. That is normal for a narrow filter.`);
  }
  if (gap && nowMs - gap.atMs < GAP_SHOWN_MS) warnings.push(`${gap.message} A backfill can fetch current records.`);
}

/** Names only what can help: more concurrency does nothing for a receiver that is held below its cap. */
function cureFor({ spec, lane }: SubscriptionFacts, nowMs: number): string {
  const rest = 'send batches, or narrow its filter.';
  if (spec.ordered === true) return `Order it by record or account and raise its concurrency, ${rest}`;
  if (spec.ratePerMinute !== null) return `Raise its ratePerMinute or its concurrency, ${rest}`;
  const isStrained = lane.waitUntilMs > nowMs || limitOf(lane.throttle, spec, nowMs) < concurrencyOf(spec);
  if (isStrained) return `Its receiver cannot take its full concurrency. Give that more capacity, ${rest}`;
  return `Raise its concurrency, ${rest}`;
}

function hasBareAddress({ destination }: Spec): boolean {
  const host = 'url' in destination ? new URL(destination.url).hostname : '';
  return /^(\[|[\d.]+$)/.test(host) && !isLoopback(host);
}

function checkSubscription(facts: SubscriptionFacts, nowMs: number, health: Health): void {
  const { lane, pending, dead } = facts;
  const problem = (text: string) => health.problems.push(`Subscription ${lane.id} ${text}`);
  const warn = (text: string) => health.warnings.push(`Subscription ${lane.id} ${text}`);
  if (facts.retired) {
    warn(`is no longer in the settings, and holds ${plural(pending + dead, 'event')}. Set it again, or delete it.`);
    return;
  }
  const failingLong = lane.failures >= 3 && nowMs - lane.failingSinceMs >= FAILING_FOR_MS;
  if (lane.paused === 'by receiver')
    problem('is paused: its receiver says that it is gone. Fix its address, or resume it.');
  else if (lane.paused) warn(`is paused, with ${plural(pending, 'event')} waiting.`);
  else if (pending + dead > 0 && (isDown(lane) || failingLong)) {
    problem(`keeps failing: ${plural(lane.failures, 'request')} in a row. Check its receiver and its last error.`);
  }
  if (facts.behindMs !== null) {
    const waiting = `${plural(pending, 'event')} waiting, for up to ${duration(facts.behindMs)}`;
    problem(`is falling behind, with ${waiting}. ${cureFor(facts, nowMs)}`);
  }
  if (hasBareAddress(facts.spec))
    warn('posts to a bare IP address, which a deployed Worker cannot fetch. Give it a host name.');
  if (facts.hookMissing) problem('names a hook that this Worker does not register. Deploy the hook, or change it.');
  if (lane.full) problem(`${fullFor(lane)}. Mend its receiver, or replay or delete its dead letters.`);
  if (dead > 0) warn(`has ${plural(dead, 'dead letter')} to replay or delete.`);
  if (facts.accounts?.failing)
    warn(`cannot read ${plural(facts.accounts.failing, 'account')}, and keeps trying. Its accounts show why.`);
  if (facts.accounts?.listError) warn('cannot list its accounts, and keeps trying. Check RELAY_URL.');
  const gap = lane.gaps.at(-1);
  if (gap && (lane.full || nowMs - Date.parse(gap.to) < GAP_SHOWN_MS)) {
    warn(`has a gap: while full it missed ${plural(gap.count, 'event')}, from ${gap.from} to ${gap.to}.`);
  }
}

export function assess(facts: HealthFacts): Health {
  const health = { problems: [...facts.settingsProblems], warnings: [...facts.settingsWarnings] };
  const { nowMs, unclaimedSinceMs, queueError } = facts;
  checkStream(facts, health);
  if (unclaimedSinceMs !== null && nowMs - unclaimedSinceMs >= GRACE_MS && facts.settingsProblems.length === 0) {
    const cause = queueError ? `refuses messages (${queueError})` : 'is not handing messages to the consumer';
    health.problems.push(`The queue ${cause}. Events are kept. Check the queue and the plan’s daily quota.`);
  }
  if (!facts.hearsSync && !facts.halt && facts.subscriptions.some(({ spec }) => spec.mirror)) {
    health.warnings.push(
      'A mirror cannot hear #sync on /subscribe, so only its rolling check finds what the host has missed. The v2 wire and the firehose carry it.',
    );
  }
  for (const subscription of facts.subscriptions) checkSubscription(subscription, nowMs, health);
  return health;
}
