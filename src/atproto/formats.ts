import type { Lexicons } from '@atproto/lexicon';
import {
  isAtIdentifierString,
  isAtUriString,
  isDatetimeString,
  isValidDid,
  isValidHandle,
  isValidNsid,
  isValidRecordKey,
  isValidTid,
  parseLanguageString,
} from '@atproto/syntax';
import { dig, isObject, stringOr } from '../base/json.ts';

/** The string formats of lexicons. `@atproto/lexicon` departs from the spec on four, and has no way to replace them. */
export const FORMATS: Record<string, (text: string) => boolean> = {
  'at-identifier': isAtIdentifierString,
  'at-uri': isAtUriString,
  cid: (text) => /^[A-Za-z0-9+=]{8,256}$/.test(text) && !text.startsWith('Qm'),
  datetime: isDatetimeString,
  did: isValidDid,
  handle: isValidHandle,
  language: (text) => parseLanguageString(text) !== null,
  nsid: isValidNsid,
  'record-key': isValidRecordKey,
  tid: isValidTid,
  uri: (text) => text.length <= 8192 && /^[a-z][a-z0-9+.-]*:\S+$/i.test(text),
};

/** Moves each format of a parsed document to where the library does not look. */
export function setFormatsAside(schema: unknown): void {
  if (isObject(schema) && schema.type === 'string')
    Object.assign(schema, { ownFormat: schema.format, format: undefined });
  else if (isObject(schema)) for (const inner of Object.values(schema)) setFormatsAside(inner);
}

const withMain = (name: unknown) => stringOr(name).replace(/^lex:|#main$/g, '');

/** The first string that breaks its format, in a value that the library has passed. */
export function formatFault(lexicons: Lexicons, schema: unknown, value: unknown, path: string): string | undefined {
  if (!isObject(schema) || value === undefined || value === null) return undefined;
  const first = (parts: [schema: unknown, value: unknown, path: string][]) =>
    parts
      .values()
      .map((part) => formatFault(lexicons, ...part))
      .find(Boolean);
  const follow = (name: unknown) => formatFault(lexicons, lexicons.getDef(stringOr(name)), value, path);
  const { type, ownFormat, refs, properties } = schema;
  if (type === 'string' && typeof ownFormat === 'string' && FORMATS[ownFormat]?.(String(value)) === false) {
    return `${path} must be a valid ${ownFormat}`;
  }
  if (type === 'record') return formatFault(lexicons, schema.record, value, path);
  if (type === 'ref') return follow(schema.ref);
  if (type === 'union' && Array.isArray(refs)) {
    const name = refs.find((ref) => withMain(ref) === withMain(dig(value, '$type')));
    return name && follow(name);
  }
  if (type === 'array' && Array.isArray(value))
    return first(value.map((item, at) => [schema.items, item, `${path}/${at}`]));
  if (type !== 'object' || !isObject(properties)) return undefined;
  return first(Object.entries(properties).map(([key, inner]) => [inner, dig(value, key), `${path}/${key}`]));
}
