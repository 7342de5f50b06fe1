import { isChat, isListed, isTap, type Spec } from './schema.ts';

/** The rules that span several fields of a subscription. */

const WHOLE_NETWORK = /^app\.bsky\.(actor\.profile|feed\.(post|like|repost)|graph\.(follow|block))$/;

/** Whether a collection or a prefix takes records of Bluesky itself, which tens of millions of accounts have. */
export const isBlueskys = (pattern: string): boolean => /^(\*$|(app|chat)\.(\*$|bsky\.))/.test(pattern);

/** Tap's format is a way of writing a mirror's events, in account order. */
export const completed = (spec: Spec): Spec =>
  isTap(spec) ? { ...spec, mirror: spec.mirror || true, ordered: spec.ordered || 'account' } : spec;

function mirrorFault(spec: Spec): string | undefined {
  const { collections = [], kinds, operations, dids } = spec.filter;
  if (isChat(spec)) return 'its destination holds no records to keep right. Use a webhook';
  if (!kinds.includes('commit')) return 'it needs the kind commit';
  if (operations) return 'it needs every operation, or it would miss changes. Leave operations out';
  if (spec.mirror === 'from-now' || dids || isListed(spec)) return undefined;
  const cure = 'Give dids, use "accounts": "listed", or mirror "from-now"';
  const wildcard = collections.find((name) => name.endsWith('*'));
  if (wildcard) return `no relay can list the accounts of the wildcard ${wildcard}, so it cannot be repaired. ${cure}`;
  const busy = collections.find(isBlueskys);
  return busy && `${busy} is Bluesky’s own, so this would read the whole network. ${cure}`;
}

/** The field that cannot be as it is, and why. */
export function faultOf(spec: Spec): [field: string, reason: string] | undefined {
  const { destination, filter } = spec;
  if (WHOLE_NETWORK.test(filter.signalCollection ?? '')) {
    return ['filter.signalCollection', 'nearly every account has a record in it, so this would read the whole network'];
  }
  if (isTap(spec) && 'batchSize' in destination && destination.batchSize > 1) {
    return ['destination.batchSize', 'Tap’s format has one event in each request'];
  }
  const fault = spec.mirror && mirrorFault(spec);
  return fault ? ['mirror', fault] : undefined;
}
