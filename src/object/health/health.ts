import { causeOfPause } from '../../access/pds-answer.ts';
import { isLoopback } from '../../base/hosts.ts';
import { duration, plural } from '../../base/plain.ts';
import { hasOwner } from '../../notify/channels.ts';
import type { Lane } from '../../outbox/lane.ts';
import { isDown } from '../../outbox/pacing/outage.ts';
import { limitOf } from '../../outbox/pacing/throttle.ts';
import { fullFor } from '../../outbox/packs/fullness.ts';
import { missingHook } from '../../subscriptions/input/missing-hook.ts';
import type { Spec, Subscription } from '../../subscriptions/schema.ts';
import { concurrencyOf, isBot, isListed, isListener, isSocket, isTable } from '../../subscriptions/traits.ts';
import type { Uses } from '../bridge.ts';
import { Findings, GAP_SHOWN_MS, GRACE_MS } from './findings.ts';
import { checkLabelers, checkStream } from './stream-health.ts';

const FAILING_FOR_MS = 300_000;
const STILL_MS = 240_000;

/** Names only what can help: more concurrency does nothing for a receiver that is held below its cap. */
function cureFor(spec: Spec, lane: Lane, nowMs: number): string {
  const rest = 'send batches, or narrow its filter.';
  if (isBot(spec)) return 'Narrow its filter: a PDS limits how much an account may write.';
  if (isTable(spec) && spec.ordered !== true) return 'Give its database more capacity, or narrow its filter.';
  if (spec.ordered === true) return `Order it by record or account and raise its concurrency, ${rest}`;
  if (spec.ratePerMinute !== null) return `Raise its ratePerMinute or its concurrency, ${rest}`;
  const isStrained = lane.waitUntilMs > nowMs || limitOf(lane.throttle, spec, nowMs) < concurrencyOf(spec);
  if (isStrained) return `Its receiver cannot take its full concurrency. Give that more capacity, ${rest}`;
  return `Raise its concurrency, ${rest}`;
}

function hasBareAddress({ destination }: Spec): boolean {
  const host = 'url' in destination && destination.type !== 'table' ? new URL(destination.url).hostname : '';
  return /^(\[|[\d.]+$)/.test(host) && !isLoopback(host);
}

function checkSubscription(
  parts: Uses<'outbox' | 'backlogWatch' | 'mirrors' | 'backfills' | 'hooks' | 'dispatcher'>,
  subscription: Subscription,
  nowMs: number,
  found: Findings,
): void {
  const { outbox, backlogWatch, mirrors, hooks } = parts;
  const { id } = subscription;
  const lane = outbox.lane(id);
  const { pending, dead } = outbox.books(id).counters;
  const problem = (key: string, text: string) => found.problem(`${key} ${id}`, `Subscription ${id} ${text}`);
  const warn = (text: string, key?: string) => found.warn(`Subscription ${id} ${text}`, key && `${key} ${id}`);
  if (subscription.retired) {
    warn(`is no longer in the settings, and holds ${plural(pending + dead, 'event')}. Set it again, or delete it.`);
    return;
  }
  const isFailing = isDown(lane.outage) || (lane.failures >= 3 && nowMs - lane.failingSinceMs >= FAILING_FOR_MS);
  const { clients } = parts.dispatcher.sockets;
  const isAlone = isSocket(subscription) && clients.of(id).length === 0 && pending > 0 && !lane.paused;
  if (isAlone) {
    const text = `has no client, and ${plural(pending, 'event')} waiting. Connect one to its channel.`;
    if (nowMs - Math.max(clients.heardMs(id), outbox.packs.oldestMs(id) ?? nowMs) >= GRACE_MS) problem('failing', text);
    else warn(text);
  } else if (lane.paused === 'by receiver') {
    const cause = isBot(subscription)
      ? causeOfPause(lane.lastError?.message)
      : 'its receiver says that it is gone. Fix its address, or resume it.';
    problem('paused', `is paused: ${cause}`);
  } else if (lane.paused) warn(`is paused, with ${plural(pending, 'event')} waiting.`);
  // With nothing left to send, nothing could show that the receiver is back.
  else if (pending > 0 && isFailing) {
    const { outage } = lane.lastError ?? {};
    const failing = `keeps failing: ${plural(lane.failures, 'request')} in a row. Check its receiver and its last error.`;
    problem(
      'failing',
      outage ? `cannot write to its table. ${outage} Events are kept. Its last error says more.` : failing,
    );
  } else if (isTable(subscription) && mirrors.audits.failureOf(subscription))
    warn(`cannot check its table, and keeps trying. ${mirrors.audits.failureOf(subscription)}`, 'audit');
  const behindMs = backlogWatch.behindMs(subscription, nowMs);
  if (behindMs !== null && !isAlone) {
    const waiting = `${plural(pending, 'event')} waiting, for up to ${duration(behindMs)}`;
    problem('behind', `is falling behind, with ${waiting}. ${cureFor(subscription, lane, nowMs)}`);
  } else if (pending > 0 && !isFailing && !isAlone && backlogWatch.stillMs(subscription, nowMs) >= STILL_MS) {
    const still = `has delivered nothing for ${duration(backlogWatch.stillMs(subscription, nowMs))}`;
    problem('behind', `${still}, though events could go. Check its last error and the log, or resume it.`);
  }
  if (hasBareAddress(subscription))
    warn('posts to a bare IP address, which a deployed Worker cannot fetch. Give it a host name.');
  if (missingHook(subscription, hooks))
    problem('hook', 'names a hook that this Worker does not register. Deploy the hook, or change it.');
  if (lane.full) problem('full', `${fullFor(lane)}. Mend its receiver, or replay or delete its dead letters.`);
  if (dead > 0) warn(`has ${plural(dead, 'dead letter')} to replay or delete.`, 'dead');
  const accounts = subscription.mirror || isListed(subscription) ? mirrors.lists.totals(subscription) : undefined;
  if (accounts?.failing)
    warn(`cannot read ${plural(accounts.failing, 'account')}, and keeps trying. Its accounts show why.`);
  const stillMs = accounts ? mirrors.schedule.stillMs(subscription, nowMs) : 0;
  if (stillMs >= STILL_MS)
    problem(
      'reading',
      `has accounts to read or to clear, and none has been for ${duration(stillMs)}. Check the log, and the queue.`,
    );
  if (accounts?.repairing && subscription.mirror && parts.backfills.allowance.spentUntilMs(nowMs)) {
    const left = accounts.secondsLeft ? `, which will take about ${duration(accounts.secondsLeft * 1000)}` : '';
    const cause = 'Reading waits for 00:00 UTC, so that the Free plan’s quotas leave room for live events.';
    warn(`has ${plural(accounts.repairing, 'account')} still to read${left}. ${cause}`);
  }
  if (accounts?.listError) warn('cannot list its accounts, and keeps trying. Check RELAY_URL.');
  const gap = outbox.gaps(id).at(-1);
  if (gap && (lane.full || nowMs - Date.parse(gap.to) < GAP_SHOWN_MS)) {
    warn(`has a gap: while full it missed ${plural(gap.count, 'event')}, from ${gap.from} to ${gap.to}.`, 'gap');
  }
}

function checkQueue({ dispatcher, backfills }: Uses<'dispatcher' | 'backfills'>, nowMs: number, found: Findings): void {
  const pool = [...dispatcher.demand.pools, backfills.pool].find(
    ({ emptySinceMs = nowMs }) => nowMs - emptySinceMs >= GRACE_MS,
  );
  if (!pool) return;
  const cause = pool.error ? `refuses messages (${pool.error})` : 'is not handing messages to the consumer';
  found.problem('queue', `The queue ${cause}. Events are kept. Check the queue and the plan’s daily quota.`);
}

export type Assessed = Uses<
  | 'settings'
  | 'made'
  | 'hooks'
  | 'steering'
  | 'applier'
  | 'connection'
  | 'intake'
  | 'subscriptions'
  | 'outbox'
  | 'dispatcher'
  | 'backlogWatch'
  | 'downtime'
  | 'mirrors'
  | 'backfills'
  | 'quotas'
>;

export function assess(parts: Assessed, nowMs: number): Findings {
  const { settings, applier, made, subscriptions, quotas } = parts;
  const found = new Findings();
  const wrong = applier.problem ? [...settings.problems, applier.problem] : settings.problems;
  for (const text of wrong) found.problem(text.replace(/:.*/s, ''), text);
  for (const text of made.warnings) found.warn(text);
  checkStream(parts, nowMs, found);
  checkLabelers(parts, nowMs, found);
  if (wrong.length === 0) checkQueue(parts, nowMs, found);
  for (const subscription of subscriptions.all())
    if (!isListener(subscription)) checkSubscription(parts, subscription, nowMs, found);
  for (const { key, text } of hasOwner(settings) ? quotas.troubles : []) found.warn(text, key);
  return found;
}
