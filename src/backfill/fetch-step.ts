import { isValidDid, isValidNsid, isValidRecordKey } from '@atproto/syntax';
import { type Got, get, LookupError, type Network, xrpcUrl } from '../atproto/get.ts';
import { didDocument, handleIn, pdsIn, verifiedHandleIn } from '../atproto/identity.ts';
import { messageOf } from '../base/errors.ts';
import { dig, isObject, stringOr, tryParse } from '../base/json.ts';
import { children, spanAt, textAt } from '../base/json-span.ts';
import { plainLine } from '../base/plain.ts';
import { askedWaitMs } from '../base/retry-after.ts';
import type { Settings } from '../settings/index.ts';
import { backlinksOf, sourcesOf } from './backlinks.ts';
import { type Feed, readExport } from './export.ts';
import { fetchRecord } from './fetch-record.ts';
import {
  type Found,
  type ListedRecord,
  type Ordered,
  type Status,
  type Step,
  type StepResult,
  TAKEDOWNS,
} from './step.ts';

const MAX_PAGE_BYTES = 4_000_000;
const ACCOUNTS_A_PAGE = 500;
const RELAY_TIMEOUT_MS = 3000;

function listIn({ text }: Got, key: string): { items: unknown[]; cursor?: string } {
  const body = tryParse(text);
  const items = dig(body, key);
  const cursor = stringOr(dig(body, 'cursor')) || undefined;
  if (!Array.isArray(items)) throw new LookupError('passing', `the answer has no list of ${key}`);
  if (items.length > 5000 || (cursor?.length ?? 0) > 2000)
    throw new LookupError('final', 'the answer is past all limits');
  return { items, cursor };
}

function readRecords(got: Got, { did, collection }: { did: string; collection: string }): Found & { type: 'records' } {
  const { items, cursor } = listIn(got, 'records');
  const spans = children(got.text, spanAt(got.text, ['records']) ?? { start: 0, end: 0 });
  const prefix = `at://${did}/${collection}/`;
  const records = items.flatMap((item, index): ListedRecord[] => {
    const [uri, cid] = [stringOr(dig(item, 'uri')), stringOr(dig(item, 'cid'))];
    const rkey = uri.slice(prefix.length);
    const text = isObject(dig(item, 'value')) ? textAt(got.text, ['value'], spans[index]) : undefined;
    // A PDS may speak only for the account that was asked about.
    return uri.startsWith(prefix) && isValidRecordKey(rkey) && cid && text ? [{ collection, rkey, cid, text }] : [];
  });
  return { type: 'records', records, unreadable: items.length - records.length, cursor };
}

/** A PDS takes a method that it lacks for one to pass on, and so may ask for a token or blame its upstream. */
const lacksMethod = (error: unknown) =>
  error instanceof LookupError &&
  (error.got?.status === 501 || (error.kind === 'final' && [400, 401, 404].includes(error.got?.status ?? 0)));

async function discover(
  { collection, cursor, all }: Step & { type: 'discover' },
  network: Network,
): Promise<[Found, Got]> {
  const ask = (method: string, parameters = {}) =>
    get(xrpcUrl(network.settings.RELAY_URL, `com.atproto.sync.${method}`, parameters), network, {
      chosenBy: 'operator',
      maxBytes: MAX_PAGE_BYTES,
    });
  const list = async (method: string, parameters = {}): Promise<[Found, Got]> => {
    const got = await ask(method, { ...parameters, limit: ACCOUNTS_A_PAGE, cursor });
    const page = listIn(got, 'repos');
    const didsThat = (areActive: boolean) =>
      page.items
        .flatMap((item) => ((dig(item, 'active') !== false) === areActive ? [dig(item, 'did')] : []))
        .filter(isValidDid);
    const all = method === 'listRepos';
    return [{ type: 'accounts', dids: didsThat(true), inactive: didsThat(false), cursor: page.cursor, all }, got];
  };
  if (all) return list('listRepos');
  try {
    return await list('listReposByCollection', { collection });
  } catch (error) {
    if (cursor !== undefined || !lacksMethod(error)) throw error;
  }
  // A relay's `listRepos` is the whole network, and reading that would run up a bill. Only a relay lists hosts.
  const hosts = await ask('listHosts', { limit: 1 }).catch((error) => {
    if (!lacksMethod(error)) throw error;
  });
  if (!hosts || dig(tryParse(hosts.text), 'hosts') === undefined) return list('listRepos');
  throw new LookupError('final', 'this relay has no listReposByCollection. Set RELAY_URL to one that has, or to a PDS');
}

const GONE = new Map([
  ['RepoNotFound', 'deleted'],
  ['RepoDeactivated', 'deactivated'],
  ['RepoTakendown', 'takendown'],
  ['RepoSuspended', 'suspended'],
]);

/** A PDS that cannot say leaves the account to be read like any other. */
export async function statusOf(
  did: string,
  pds: string,
  network: Network,
): Promise<[Found & { type: 'status' }, Got?]> {
  try {
    const got = await get(xrpcUrl(pds, 'com.atproto.sync.getRepoStatus', { did }), network, { chosenBy: 'stranger' });
    const body = tryParse(got.text);
    const inactive =
      dig(body, 'active') === false ? plainLine(stringOr(dig(body, 'status')) || 'deactivated', 40) : undefined;
    return [{ type: 'status', inactive, rev: stringOr(dig(body, 'rev')).slice(0, 13) || undefined }, got];
  } catch (error) {
    if (!lacksMethod(error)) throw error;
    return [
      { type: 'status', inactive: GONE.get(stringOr(dig(tryParse((error as LookupError).got?.text ?? ''), 'error'))) },
    ];
  }
}

/** A relay that is slow or down holds up no read. */
async function relayOn(did: string, network: Network): Promise<Pick<Status, 'relay' | 'isUnconfirmed'>> {
  try {
    const url = xrpcUrl(network.settings.RELAY_URL, 'com.atproto.sync.getRepoStatus', { did });
    const body = tryParse((await get(url, network, { chosenBy: 'operator', timeoutMs: RELAY_TIMEOUT_MS })).text);
    const [active, status] = [dig(body, 'active'), stringOr(dig(body, 'status'))];
    if (typeof active !== 'boolean') return {};
    return { relay: !active && TAKEDOWNS.includes(status) ? status : 'active' };
  } catch (error) {
    if (error instanceof LookupError && error.kind === 'limit') throw error;
    return { isUnconfirmed: !lacksMethod(error) };
  }
}

/** The directory says this of a DID that has been tombstoned. Its OpenAPI gives 410, and its server 404. */
const isTombstoned = (error: unknown) =>
  error instanceof LookupError &&
  error.kind === 'final' &&
  (error.got?.status === 410 || (error.got?.status === 404 && /DID not available/.test(error.got.text)));

export async function fetchStep(step: Ordered, network: Network, feed: Feed): Promise<[Found, Got?]> {
  if (step.type === 'resolve') {
    const document = await didDocument(step.did, network).catch((error) => {
      if (!(step.also ?? step.path) || !step.did.startsWith('did:plc:') || !isTombstoned(error)) throw error;
    });
    if (document === undefined) return [{ type: 'status', inactive: 'deleted' }];
    const pds = pdsIn(document);
    if (step.also !== 'handle and status') return [{ type: 'pds', pds }];
    try {
      return [{ type: 'pds', pds, handle: await verifiedHandleIn(document, network) }];
    } catch (error) {
      if (error instanceof LookupError && error.kind === 'limit') throw error;
      return [{ type: 'pds', pds, handle: handleIn(document), isUnchecked: true }];
    }
  }
  if (step.type === 'discover') return discover(step, network);
  if (step.type === 'sources') return sourcesOf(step, network);
  if (step.type === 'backlinks') return backlinksOf(step, network);
  const revNow = async () => {
    const [status] = step.withRev ? await statusOf(step.did, step.pds, network) : [];
    // With no rev, a copy could be newer than it is taken for, and the stream's older events would follow it.
    if (status?.inactive && !status.rev)
      throw new LookupError('passing', 'the account went inactive while it was read');
    return status?.rev;
  };
  if (step.type === 'status' || step.type === 'record') {
    const asked = step.skipsRelay ? { isUnconfirmed: true } : relayOn(step.did, network);
    const [[own, got], relay] = await Promise.all([statusOf(step.did, step.pds, network), asked]);
    const status = { ...own, ...relay };
    if (step.type === 'status') return [status, got];
    if (status.inactive || TAKEDOWNS.includes(status.relay ?? '')) return [{ ...status, type: 'record' }, got];
    const record = await fetchRecord(step.did, step.path, step.pds, network);
    return [{ ...status, type: 'record', record, revAfter: await revNow() }, got];
  }
  if (step.type === 'export') return readExport(step, network, feed, revNow).then(() => [{ type: 'exported' }]);
  const ask = (method: string, parameters = {}) =>
    get(xrpcUrl(step.pds, method, { repo: step.did, ...parameters }), network, {
      chosenBy: 'stranger',
      maxBytes: MAX_PAGE_BYTES,
    });
  if (step.type !== 'page') {
    const got = await ask('com.atproto.repo.describeRepo');
    return [{ type: 'collections', collections: listIn(got, 'collections').items.filter(isValidNsid) }, got];
  }
  const { collection, limit, cursor } = step;
  const got = await ask('com.atproto.repo.listRecords', { collection, limit, cursor });
  const page = readRecords(got, step);
  return [{ ...page, rev: page.records.length > 0 ? await revNow() : undefined }, got];
}

/** Runs in the queue consumer. Never throws. */
export async function runStep(step: Ordered, settings: Settings, feed: Feed): Promise<StepResult> {
  try {
    const [found, got] = await fetchStep(step, { settings }, feed);
    return { ...found, waitMs: got && askedWaitMs(got, Date.now()) };
  } catch (error) {
    const { kind = 'passing', got = undefined } = error instanceof LookupError ? error : {};
    const waitMs = got && askedWaitMs(got, Date.now());
    return {
      type: 'error',
      kind: got?.status === 429 ? 'limit' : kind,
      reason: messageOf(error),
      status: got?.status,
      waitMs,
    };
  }
}
