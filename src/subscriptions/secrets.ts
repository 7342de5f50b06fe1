import { RequestError } from '../errors.ts';
import { digest } from '../event.ts';
import { isObject, type JsonObject } from '../text/json.ts';
import type { Destination } from './schema.ts';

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

export function mask(destination: Destination): Destination {
  if (destination.type === 'telegram') return { ...destination, botToken: MASK };
  const url = maskUrl(destination.url);
  if (destination.type !== 'webhook') return { ...destination, url };
  const { bearerToken, secrets } = destination;
  return { ...destination, url, bearerToken: bearerToken && MASK, secrets: secrets?.map(maskSecret) };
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

function secretsOf(destination: Destination): string[] {
  if (destination.type === 'telegram') return [destination.botToken];
  const { pathname, search } = new URL(destination.url);
  const inUrl = [pathname.slice(1), search.slice(1), ...pathname.split('/')];
  const own = destination.type === 'webhook' ? [destination.bearerToken ?? [], destination.secrets ?? []].flat() : [];
  return [...inUrl.filter((part) => part.length >= MIN_REDACTED_PATH), ...own];
}

/** Error pages like to repeat the request, secrets and all. */
export const redact = (text: string, destination: Destination): string =>
  secretsOf(destination).reduce((rest, secret) => rest.replaceAll(secret, MASK), text);
