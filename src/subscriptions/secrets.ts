import { digest } from '../base/digest.ts';
import { RequestError } from '../base/errors.ts';
import { isObject, type JsonObject } from '../base/json.ts';
import { DESTINATIONS, type Destination } from './schema.ts';

const MASK = '***';
/** Shorter strings are no secret worth the name, and blanking `/hook` would garble a useful error. */
const MIN_REDACTED_PATH = 16;

/** Chat services, and many receivers, keep their secret in the path. */
function maskUrl(text: string): string {
  const url = new URL(text);
  return url.pathname === '/' && !url.search && !url.hash ? text : `${url.origin}/${MASK}`;
}

/** Each signing secret gets its own mask, so that a rotation can keep one and drop another. */
const maskSecret = (secret: string) => `whsec_${MASK}${digest(secret).slice(0, 6)}`;

const MASKS = { whole: () => MASK, path: maskUrl, each: maskSecret };

/** The secret fields that are set. */
function secretFields(destination: Destination) {
  return (DESTINATIONS.get(destination.type) ?? []).flatMap(({ name, secret }) => {
    const value = Reflect.get(destination, name) as string | string[] | undefined;
    return secret && value !== undefined ? [{ name, secret, value }] : [];
  });
}

export function mask(destination: Destination): Destination {
  const masked = secretFields(destination).map(({ name, secret, value }) => [
    name,
    Array.isArray(value) ? value.map(MASKS[secret]) : MASKS[secret](value),
  ]);
  return { ...destination, ...Object.fromEntries(masked) };
}

/** Puts the stored values back where a caller sent their masks. */
export function unmask(input: unknown, stored: Destination | undefined): unknown {
  if (!isObject(input)) return input;
  const clear: JsonObject = { ...stored };
  const masked: JsonObject = { ...(stored && mask(stored)) };
  const restore = (key: string, value: unknown) => {
    if (typeof value !== 'string' || !/(^|\/|^whsec_)\*\*\*/.test(value)) return value;
    const kept = [clear[key]].flat()[[masked[key]].flat().indexOf(value)];
    if (kept !== undefined) return kept;
    throw new RequestError(400, `destination.${key}: is masked, and no stored value has this mask. Give it in full.`);
  };
  return Object.fromEntries(
    Object.entries(input).map(([key, value]) => [
      key,
      Array.isArray(value) ? value.map((item) => restore(key, item)) : restore(key, value),
    ]),
  );
}

function secretsInUrl(url: string): string[] {
  const { pathname, search } = new URL(url);
  return [pathname.slice(1), search.slice(1), ...pathname.split('/')].filter(
    (part) => part.length >= MIN_REDACTED_PATH,
  );
}

const secretsOf = (destination: Destination): string[] =>
  secretFields(destination).flatMap(({ secret, value }) => (secret === 'path' ? secretsInUrl(String(value)) : value));

/** Error pages like to repeat the request, secrets and all. */
export const redact = (text: string, destination: Destination): string =>
  secretsOf(destination).reduce((rest, secret) => rest.replaceAll(secret, MASK), text);
