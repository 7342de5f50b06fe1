import { type LexiconDoc, Lexicons, lexiconDoc } from '@atproto/lexicon';
import { messageOf } from '../errors.ts';
import { dig, isObject, tryParse } from '../text/json.ts';
import { get, type Network, xrpcUrl } from './get.ts';
import { didInDns, resolvePds } from './identity.ts';

export const MAX_LEXICON_BYTES = 200_000;

/** Throws an error that says what is wrong with the document. */
export function parseLexicon(value: unknown, nsid: string): LexiconDoc {
  let document: LexiconDoc;
  try {
    const result = lexiconDoc.safeParse(value);
    const issue = result.error?.issues[0];
    if (!result.success) throw new Error(`${issue?.path.join('.') || 'the document'}: ${issue?.message}`);
    document = result.data;
    // Malformed references are only noticed here. Adding changes the document, hence the copy.
    new Lexicons([structuredClone(document)]);
  } catch (error) {
    throw new Error(`it is not a valid lexicon (${messageOf(error)})`);
  }
  if (document.id !== nsid) throw new Error(`its id is ${document.id}, not ${nsid}`);
  return document;
}

/** The definitions that one refers to, each as `nsid#name`. */
export function referencesOf(definition: unknown, nsid: string): string[] {
  if (!isObject(definition)) return [];
  const { type, ref, refs } = definition;
  const own: unknown[] = type === 'ref' ? [ref] : type === 'union' && Array.isArray(refs) ? refs : [];
  const full = own.map((name) => {
    const [id, part = 'main'] = String(name).replace(/^lex:/, '').split('#');
    return `${id || nsid}#${part}`;
  });
  return [...full, ...Object.values(definition).flatMap((inner) => referencesOf(inner, nsid))];
}

/** Fetches published lexicons. Each authority is looked up once, since a post alone needs a dozen documents. */
export function lexiconFetcher(network: Network): (nsid: string) => Promise<LexiconDoc> {
  const dids = new Map<string, string | undefined>();
  const hosts = new Map<string, string>();
  return async (nsid) => {
    const name = `_lexicon.${nsid.split('.').slice(0, -1).reverse().join('.').toLowerCase()}`;
    const repo = dids.get(name) ?? (await didInDns(name, network));
    if (!repo) throw new Error(`DNS has no did= record at ${name}`);
    const pds = hosts.get(repo) ?? (await resolvePds(repo, network));
    dids.set(name, repo);
    hosts.set(repo, pds);
    const url = xrpcUrl(pds, 'com.atproto.repo.getRecord', {
      repo,
      collection: 'com.atproto.lexicon.schema',
      rkey: nsid,
    });
    const { text } = await get(url, network, { chosenBy: 'stranger', maxBytes: MAX_LEXICON_BYTES });
    return parseLexicon(dig(tryParse(text), 'value'), nsid);
  };
}
