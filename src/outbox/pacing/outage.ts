import { accountKeyOf } from '../order/order.ts';
import { retryWaitMs } from './verdict.ts';

/**
 * Answers "is the receiver down?". It is after ten strikes with no success between, in the order of sending. A strike
 * is a failed first attempt: a retry may be a bad event, and says nothing. Refusals of content strike once for each
 * account.
 *
 * A receiver that is down gets one event at a time, as a probe. That is the event most unlike those that failed, and
 * it goes sooner if it is unlike them at all. So what fails for one account or collection holds up no other.
 *
 *   Ten likes of ten accounts get 500. The receiver counts as down, and a like and a post wait.
 *   The post is of a collection that has not failed, so it is the probe, and goes at once. It gets 200.
 *   The receiver is up again. The ten likes keep their own retry times.
 */

export const DOWN_AFTER = 10;
const MAX_PROBE_WAIT_MS = 60_000;
const UNLIKE_WAIT = { eachMs: 250, mostMs: 5000, contentMs: 500 };
const REMEMBERED = 60;

export const noOutage = () => ({
  strikes: 0,
  /** The accounts, collections and pairs of the two that have failed, the latest last. */
  failed: [] as string[],
  downSinceMs: 0,
  probes: 0,
  /** When the next probe goes, and when one does that is unlike the failures. */
  probeMs: 0,
  unlikeMs: 0,
  /** The last failure blamed an event's content, so any other event is unlike it. */
  wasContent: false,
});

export type Outage = ReturnType<typeof noOutage>;

export const isDown = ({ strikes }: Outage): boolean => strikes >= DOWN_AFTER;

/** The one that tells most comes last. */
function traitsOf(key: string): string[] {
  const [account, pair] = [accountKeyOf(key), key.slice(0, key.lastIndexOf('/'))];
  return [pair, account, pair.slice(account.length)];
}

export interface Failure {
  /** Undefined for a batch, which does not tell what sort of event fails. */
  key: string | undefined;
  isFirstAttempt: boolean;
  blamesContent: boolean;
  /** The failure itself says that nothing can be delivered. Two in a row are believed, and no event is unlike them. */
  isKnownOutage?: boolean;
}

/** `random` is in [0, 1). */
export function afterFailure(before: Outage, failure: Failure, schedule: number[], nowMs: number, random: number) {
  const { key = '', isFirstAttempt, blamesContent, isKnownOutage } = failure;
  const isStrike = isFirstAttempt && !(blamesContent && before.failed.includes(accountKeyOf(key)));
  const probes = before.probes + Number(isDown(before));
  // After a probe that was a retry, any untried event is news.
  const failed = isFirstAttempt
    ? [...before.failed, ...(key ? traitsOf(key) : [])]
    : isDown(before)
      ? []
      : before.failed;
  const probeMs = nowMs + Math.min(MAX_PROBE_WAIT_MS, retryWaitMs(schedule, probes + 1, random));
  const unlikeWaitMs = Math.min(
    blamesContent ? UNLIKE_WAIT.contentMs : UNLIKE_WAIT.mostMs,
    probes * UNLIKE_WAIT.eachMs,
  );
  return {
    strikes: before.strikes + (isKnownOutage ? DOWN_AFTER / 2 : Number(isStrike)),
    failed: [...new Set(failed.toReversed())].slice(0, REMEMBERED).reverse(),
    downSinceMs: isDown(before) ? before.downSinceMs : nowMs,
    probes,
    probeMs,
    unlikeMs: isKnownOutage ? probeMs : nowMs + unlikeWaitMs,
    wasContent: blamesContent,
  } satisfies Outage;
}

/** The best probe among untried events, and when it may go. If all sorts have failed, it is least like the latest. */
export function chooseProbe<Event extends { key: string }>(
  outage: Outage,
  untried: Event[],
): [Event | undefined, number] {
  // A trait that has not failed is worth 1 or more, and one of the latest failure's three nothing. Any other is worth a
  // quarter and a little for its age, so three stay below 1. Where content is to blame, its age tells nothing.
  const worth = (age: number) => (age < 3 ? 0 : (3 + (outage.wasContent ? 0 : age / REMEMBERED)) / 12);
  const worths = new Map(outage.failed.toReversed().map((trait, age) => [trait, worth(age)]));
  let [best, most] = [undefined as Event | undefined, 0];
  for (const event of untried) {
    const score = traitsOf(event.key).reduce((sum, trait, index) => sum + (worths.get(trait) ?? 2 ** index), 0);
    if (score >= most) [best, most] = [event, score];
  }
  return [best, most >= 1 || (best && outage.wasContent) ? Math.min(outage.unlikeMs, outage.probeMs) : outage.probeMs];
}
