import { copyOf } from '../backfill/recorder.ts';
import { uriOf } from '../outbox/order/order.ts';
import type { Outbox } from '../outbox/outbox.ts';
import type { Subscription } from '../subscriptions/schema.ts';
import type { Subscriptions } from '../subscriptions/store.ts';
import type { Table, TableRow } from '../table/table.ts';
import type { AccountStates } from './account-states.ts';
import type { Accounts, AuditState } from './accounts.ts';
import { heldIn, type Ledger, UNKNOWN } from './ledger.ts';
import type { FilterCheck } from './read.ts';
import type { Repairs } from './repairs.ts';
import type { MirrorSender } from './sender.ts';
import type { SharedTables } from './shared-tables.ts';

/**
 * Compares one page of a table with the ledger, or one page of the ledger with the table. Each side is paged in its own
 * order, so the database's collation does not matter.
 *
 * Events flow meanwhile, so what differs is looked at twice. It counts only if no event about it was pending when the
 * second look began, and the ledger still says the same when that has ended. Say that a record is created while a page
 * is read. The first look finds it missing. At the second, its event is either pending, or its row is there.
 */

export const PAGE = 500;
/** Longer records are fetched one at a time. */
const MAX_TEXT_LENGTH = 20_000;
const MAX_SEARCHED_BYTES = 50_000_000;

export interface AuditPageParts {
  subscriptions: Subscriptions;
  outbox: Outbox;
  accounts: Accounts;
  ledger: Ledger;
  states: AccountStates;
  sender: MirrorSender;
  repairs: Repairs;
  verdict: FilterCheck;
  shared: SharedTables;
  flush(change?: () => void): void;
}

type Run = NonNullable<AuditState['run']>;

function partsOf(uri: string) {
  const [, did = '', collection = '', rkey = ''] = /^at:\/\/([^/]+)\/([^/]+)\/([^/]+)$/.exec(uri) ?? [];
  return { did, collection, rkey, path: `${collection}/${rkey}` };
}

function pendingUris({ packs }: Outbox, id: string): Set<string> {
  if (packs.tally(id).bytes > MAX_SEARCHED_BYTES)
    throw new Error('The backlog is too large to audit beside. Let it drain, and replay or delete its dead letters.');
  const uris = new Set<string>();
  for (const pack of packs.newestFirst(id)) for (const { key } of packs.unfinished(pack)) uris.add(uriOf(key));
  return uris;
}

/** Reads, and gives what mends the page and moves `run` on. That is for use within a flush. */
export async function auditPage(parts: AuditPageParts, subscription: Subscription, table: Table, run: Run) {
  const { subscriptions, outbox, accounts, ledger, states, sender, repairs, verdict, flush } = parts;
  const { id } = subscription;
  const inLedger = (uri: string) => {
    const { did, path } = partsOf(uri);
    const account = accounts.get(id, did);
    return account && ledger.get(account, path);
  };
  const mayBeOurs = (uri: string) => {
    const { did, collection, path } = partsOf(uri);
    if (parts.shared.isHeldByAnother(subscription, did, path)) return false;
    const takesCollection = did !== '' && subscriptions.filterOf(id).takesCollection(collection);
    return takesCollection && states.belongs(subscription, did, accounts.get(id, did));
  };
  const isCurrent = (did: string) => {
    const account = accounts.get(id, did);
    return account !== undefined && states.stateOf(account) === 'current';
  };
  const differenceAt = (uri: string, row: TableRow | undefined) => {
    const held = heldIn(inLedger(uri));
    if (row && held && row.cid === held) return undefined;
    // A read is on its way to settle it, unless its dead letter was deleted.
    if (held === UNKNOWN && !isCurrent(partsOf(uri).did)) return undefined;
    return held ? (row ? 'stale' : 'missing') : row && mayBeOurs(uri) ? 'extra' : undefined;
  };
  const isOld = ({ indexedAt }: TableRow) => !(Date.parse(indexedAt ?? '') >= (accounts.summary(id).sinceMs ?? 0));

  const listed = run.side === 'ledger' ? ledger.uris(id, partsOf(run.after), PAGE) : undefined;
  const rows = await (listed ? table.find(listed, 0) : table.page(run.after, PAGE));
  const uris = listed ?? rows.map(({ uri }) => uri);
  if (run.cause === 'new' && !run.hasOldRows) {
    // Its first read is filling the table. Only rows from before call for an audit, once that has ended.
    return () => {
      run.hasOldRows = rows.some(isOld);
      return run.hasOldRows ? 'more' : 'needless';
    };
  }
  const byUri = (found: TableRow[]) => new Map(found.map((row) => [row.uri, row]));
  const first = byUri(rows);
  // A stale row is met from both sides, and counts on the table's.
  const differing = uris.filter((uri) => differenceAt(uri, first.get(uri)) && !(listed && first.has(uri)));

  if (differing.length > 0) flush();
  const pending = differing.length > 0 ? pendingUris(outbox, id) : undefined;
  const before = new Map(
    differing.filter((uri) => !pending?.has(uri)).map((uri) => [uri, JSON.stringify(inLedger(uri))]),
  );
  const second = byUri(before.size > 0 ? await table.find([...before.keys()], MAX_TEXT_LENGTH) : []);
  // Another subscription may share the table, so a row is extra only if its record passes the whole filter.
  const passing = new Set<string>();
  for (const { uri, cid, text } of second.values().filter((row) => differenceAt(row.uri, row) === 'extra')) {
    const whole = text ?? (await table.find([uri], 2 ** 24))[0]?.text;
    const event = whole && copyOf(partsOf(uri).did, { ...partsOf(uri), cid: cid ?? '', text: whole });
    if (event && verdict(subscription, event) === true) passing.add(uri);
  }

  /** A row from before the ledger began may be right, unless a whole read or the relay's list says otherwise. */
  const mayBeRight = (row: TableRow, did: string) => {
    const [account, { listDueMs, isStale }] = [accounts.get(id, did), accounts.summary(id)];
    const isKnown = account ? account.wasRead : listDueMs === null && !isStale;
    return isOld(row) && !(subscription.mirror === true && isKnown);
  };
  return () => {
    for (const [uri, said] of before) {
      const [row, { did, path }] = [second.get(uri), partsOf(uri)];
      const difference = said === JSON.stringify(inLedger(uri)) && differenceAt(uri, row);
      if (!difference || (difference === 'extra' && !passing.has(uri))) continue;
      run.counts[difference]++;
      if (difference === 'extra' && row && !mayBeRight(row, did)) sender.deletion(subscription, { did }, path);
      else states.repair(repairs.forget(subscription, did, path));
    }
    if (!listed) run.counts.rows += rows.length;
    const isLast = uris.length < PAGE;
    Object.assign(run, isLast ? { side: 'ledger', after: '' } : { after: uris.at(-1) });
    return isLast && listed ? 'done' : 'more';
  };
}
