import { type LexiconDoc, Lexicons, lexiconDoc } from '@atproto/lexicon';
import { messageOf } from '../base/errors.ts';
import { dig, isObject, type JsonObject, stringOr, tryParse } from '../base/json.ts';
import { setFormatsAside } from './formats.ts';
import { get, type Network, xrpcUrl } from './get.ts';
import { didInDns, resolvePds } from './identity.ts';

export const MAX_LEXICON_BYTES = 200_000;

/** The spec lets objects and arrays be written in place, but the library takes them only by reference. */
function withoutInlineTypes(document: unknown): unknown {
  const copy = structuredClone(document);
  const defs = dig(copy, 'defs');
  if (!isObject(defs)) return copy;
  let count = 0;
  const hoist = (holder: JsonObject, key: string, types: string[]) => {
    if (!types.includes(stringOr(dig(holder, key, 'type')))) return;
    // No real definition can have a name like this.
    const name = `inline-${++count}`;
    defs[name] = holder[key];
    holder[key] = { type: 'ref', ref: `#${name}` };
  };
  const visit = (schema: unknown) => {
    if (!isObject(schema)) return;
    const { type, properties, items, record } = schema;
    const fields = type === 'object' && isObject(properties) ? properties : {};
    for (const inner of [...Object.values(fields), items, record]) visit(inner);
    for (const key of Object.keys(fields)) hoist(fields, key, ['object']);
    if (type === 'array') hoist(schema, 'items', ['object', 'array']);
  };
  for (const definition of Object.values(defs)) visit(definition);
  return copy;
}

/** Throws an error that says what is wrong with a document. */
export function compileLexicons(documents: unknown[]): Lexicons {
  const parsed = documents.map((document) => {
    const result = lexiconDoc.safeParse(withoutInlineTypes(document));
    if (result.success) return result.data;
    const [issue] = result.error.issues;
    throw new Error(`${issue?.path.join('.') || 'the document'}: ${issue?.message}`);
  });
  for (const { defs } of parsed) setFormatsAside(defs);
  return new Lexicons(parsed);
}

/** The document as it was given, once it is known to compile. */
export function parseLexicon(value: unknown, nsid: string): LexiconDoc {
  try {
    compileLexicons([value]);
  } catch (error) {
    throw new Error(`it is not a valid lexicon (${messageOf(error)})`);
  }
  const document = value as LexiconDoc;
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
