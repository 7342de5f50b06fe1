import { RequestError } from '../../base/errors.ts';
import { dig, stringOr, tryParse } from '../../base/json.ts';
import { plainLine, plural, quoted } from '../../base/plain.ts';
import { fromUtf8 } from '../../base/utf8.ts';
import { eventUri } from '../../events/event.ts';
import { findDeliveries, findEntry } from '../../outbox/deliveries/search.ts';
import { type Entry, renewed } from '../../outbox/packs/pack.ts';
import { didsOf, interestOf } from '../../stream/wires/interest.ts';
import { compileCollections, compileFilter, refusalOf } from '../../subscriptions/filter/filter.ts';
import { isListed } from '../../subscriptions/traits.ts';
import type { Uses } from '../bridge.ts';

/** What the operator can see of single events, and do with them. */

const MAX_ATTEMPTS = 200;

/** One event of one subscription, with what its body is made from. That includes the destination's secrets. */
export function eventOf(parts: Uses<'subscriptions' | 'outbox' | 'intake'>, id: string, given: string | undefined) {
  const { subscriptions, outbox, intake } = parts;
  if (given !== undefined) subscriptions.get(given);
  if (outbox.urgency !== 'none') intake.flush();
  const query = { subscription: given, id, limit: MAX_ATTEMPTS };
  const { deliveries: found, partial } = findDeliveries(outbox.packs, outbox.attempts, query);
  const subscription = found[0] && subscriptions.get(found[0].subscription);
  if (!subscription) {
    const cause = partial
      ? 'It may wait further back than a search reads.'
      : 'No filter may have taken it, or it is older than the record of attempts.';
    throw new RequestError(404, `There is no recent event ${quoted(id)}. ${cause}`);
  }
  const entry = findEntry(outbox.packs, subscription.id, id);
  // A view of a pack's bytes would take the whole pack over RPC.
  return {
    subscription,
    attempts: found.filter((one) => one.subscription === subscription.id),
    entry: entry && { ...entry, body: entry.body.slice() },
  };
}

/** Gives why each of the others was not sent again. */
export function resendEvents(
  parts: Uses<'subscriptions' | 'outbox' | 'intake' | 'steering' | 'mirrors' | 'log'>,
  id: string,
  ids: string[],
): { id: string; reason: string }[] {
  const { subscriptions, outbox, mirrors, log } = parts;
  const subscription = subscriptions.get(id);
  if (outbox.lane(id).full || subscription.retired)
    throw new RequestError(
      409,
      `Subscription ${id} is ${subscription.retired ? 'retired' : 'full'}, and takes no event.`,
    );

  /** Gives the reason if it cannot. */
  const resend = (eventId: string): string | undefined => {
    const [latest] = findDeliveries(outbox.packs, outbox.attempts, {
      subscription: id,
      id: eventId,
      limit: 1,
    }).deliveries;
    if (!latest) return 'it is not among the recent deliveries';
    if (latest.outcome === 'dead') return 'it is a dead letter: replay it';
    if (latest.outcome === 'waiting') return 'it is waiting to be sent';
    const [, , did = '', ...path] = latest.uri.split('/');
    const entry = findEntry(outbox.packs, id, eventId);
    // A label names a record too, and is no version of it.
    const isLabel = entry && subscription.filter.kinds.includes('label') && kindOf(entry) === 'label';
    if (subscription.mirror && !isLabel) {
      if (path.length === 0) return 'a mirror sends only records again, and this is about an account';
      if (!mirrors.states.takesAccount(id, did)) return 'its account is no longer in this mirror';
      mirrors.states.repair(mirrors.repairs.forget(subscription, did, path.join('/')));
    } else if (entry)
      outbox.add(subscription, 'live', { ...renewed(entry, Date.now()), uri: undefined, readMs: undefined });
    else return 'its body is no longer kept';
    return undefined;
  };

  const skipped: { id: string; reason: string }[] = [];
  parts.intake.flush();
  parts.steering.change(() => {
    for (const eventId of ids) {
      const reason = resend(eventId);
      if (reason) skipped.push({ id: eventId, reason });
    }
    if (skipped.length < ids.length)
      log.add('admin', `Resent ${plural(ids.length - skipped.length, 'event')} of ${id}.`);
  });
  return skipped;
}

const kindOf = ({ body }: Entry) => dig(tryParse(fromUtf8(body)), 'kind');

/** Each of these alone brings more than the Free plan's 20 frames a second. */
const BUSY = ['feed.post', 'feed.like', 'feed.repost', 'graph.follow'].map((name) => `app.bsky.${name}`);

/** What a draft of a subscription would take of the latest events, and what the connector would then have to read. */
export async function previewDraft(
  parts: Uses<'subscriptions' | 'editor' | 'intake' | 'finalChecks' | 'mirrors' | 'settings'>,
  id: string,
  json: string,
) {
  const { subscriptions, intake, finalChecks, mirrors, settings } = parts;
  const { subscription: draft } = await parts.editor.put(id, tryParse(json), true);
  const filter = compileFilter(draft.filter);
  const events = intake.latest.newestFirst().map((event) => {
    const isOff = isListed(draft) && !draft.filter.signalCollection && !mirrors.live.isOnList(draft, event.did);
    const refusedBy =
      (draft.filter.kinds.includes(event.kind) ? refusalOf(filter, event) : 'kinds') ??
      (isOff ? 'accounts' : finalChecks.objection(draft.filter, event)?.field);
    const text = plainLine(stringOr(dig(event.record, 'text')), 200);
    return { what: event.operation || event.kind, uri: eventUri(event), text, refusedBy };
  });
  const interest = interestOf([...subscriptions.active().filter((other) => other.id !== id), draft], () => []);
  const isRead = compileCollections(interest.collections ?? ['*']);
  const busy = interest.kinds.includes('commit') && didsOf(interest, true) === null ? BUSY.filter(isRead) : [];
  return { events, busy, isFirehose: settings.SOURCE === 'firehose' };
}

export type DraftPreview = Awaited<ReturnType<typeof previewDraft>>;
