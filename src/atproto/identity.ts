import { isValidDid, isValidHandle } from '@atproto/syntax';
import { messageOf } from '../base/errors.ts';
import { isLoopback } from '../base/hosts.ts';
import { dig, listOf, stringOr, tryParse } from '../base/json.ts';
import { get, LookupError, type Network } from './get.ts';

// The official resolvers ask for `redirect: 'error'`, which Workers rejects, and do not guard redirects.

const TXT = 16;

/** The DID in the `did=` TXT record of a name, if it has one. */
export async function didInDns(name: string, network: Network): Promise<string | undefined> {
  const url = new URL(network.settings.DNS_OVER_HTTPS_URL);
  url.searchParams.set('name', name);
  url.searchParams.set('type', 'TXT');
  const { text } = await get(url, network, { chosenBy: 'operator', accept: 'application/dns-json' });
  const dids = listOf(dig(tryParse(text), 'Answer'))
    .filter((answer) => dig(answer, 'type') === TXT)
    // A long value comes as several quoted strings.
    .map((answer) => stringOr(dig(answer, 'data')).replace(/"\s*"|^"|"$/g, ''))
    .filter((value) => value.startsWith('did='))
    .map((value) => value.slice('did='.length));
  if (new Set(dids).size > 1) throw new LookupError('final', `DNS has more than one DID at ${name}`);
  return dids.find(isValidDid);
}

async function claimedDid(handle: string, network: Network): Promise<string> {
  let dns = `DNS has no did= record at _atproto.${handle}`;
  try {
    const did = await didInDns(`_atproto.${handle}`, network);
    if (did) return did;
  } catch (error) {
    // Only a resolver that could not be asked leaves the question open.
    if (error instanceof LookupError && error.kind !== 'passing' && !error.got) throw error;
    dns = messageOf(error);
  }
  try {
    const address = `https://${handle}/.well-known/atproto-did`;
    const did = (await get(address, network, { chosenBy: 'stranger', maxBytes: 4000, accept: '*/*' })).text.trim();
    if (isValidDid(did)) return did;
    throw new Error(`${address} holds no DID`);
  } catch (error) {
    if (error instanceof LookupError && error.kind === 'limit') throw error;
    throw new LookupError('final', `${dns}, and ${messageOf(error)}`);
  }
}

function documentAddress(did: string, { settings }: Network): [string, 'operator' | 'stranger'] {
  if (/^did:plc:[a-z0-9]+$/.test(did)) return [`${settings.PLC_URL}/${did}`, 'operator'];
  const [, host, port] = /^did:web:([a-z0-9.-]+)(?:%3A(\d+))?$/i.exec(did) ?? [];
  if (!host) throw new LookupError('final', `${did} is neither a did:plc nor the did:web of a host name`);
  return [`${isLoopback(host) ? 'http' : 'https'}://${host}${port ? `:${port}` : ''}/.well-known/did.json`, 'stranger'];
}

async function resolveDid(did: string, network: Network): Promise<{ handle?: string; pds?: string }> {
  const [address, chosenBy] = documentAddress(did, network);
  const document = tryParse((await get(address, network, { chosenBy })).text);
  if (dig(document, 'id') !== did) throw new LookupError('final', `the document found for ${did} is not its own`);
  const handle = listOf(dig(document, 'alsoKnownAs'))
    .map((name) => /^at:\/\/(.+)$/.exec(stringOr(name))?.[1])
    .find(isValidHandle);
  const service = listOf(dig(document, 'service')).find(
    (entry) =>
      ['#atproto_pds', `${did}#atproto_pds`].includes(stringOr(dig(entry, 'id'))) &&
      dig(entry, 'type') === 'AtprotoPersonalDataServer',
  );
  return { handle: handle?.toLowerCase(), pds: URL.parse(stringOr(dig(service, 'serviceEndpoint')))?.origin };
}

/** The origin of the account's PDS. */
export async function resolvePds(did: string, network: Network): Promise<string> {
  const { pds } = await resolveDid(did, network);
  if (!pds) throw new LookupError('final', `the document of ${did} names no PDS`);
  return pds;
}

/** The DID of a handle, provided that its document names the handle back. */
export async function resolveHandle(handle: string, network: Network): Promise<string> {
  const did = await claimedDid(handle, network);
  if ((await resolveDid(did, network)).handle === handle) return did;
  throw new LookupError('final', `it points to ${did}, whose document does not name it back`);
}

/** The handle of a DID, provided that the handle points back; otherwise null. */
export async function verifiedHandle(did: string, network: Network): Promise<string | null> {
  try {
    const { handle } = await resolveDid(did, network);
    return handle && (await claimedDid(handle, network)) === did ? handle : null;
  } catch {
    return null;
  }
}
