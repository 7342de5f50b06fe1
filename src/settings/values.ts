import { z } from 'zod';
import { count } from '../base/plain.ts';

const QUOTES = /^[\s"'`“”‘’]+|[\s"'`“”‘’]+$/g;

/** A setting as text, or undefined when it is unset. `vars` in wrangler.jsonc may also be numbers or lists. */
export function textOf(value: unknown): string | undefined {
  if (value === undefined || value === null) return undefined;
  return (Array.isArray(value) ? value.join('\n') : String(value)).replace(QUOTES, '') || undefined;
}

const split = (separators: RegExp) => (text: string) =>
  text
    // A list pasted as JSON.
    .replace(/^\[\s*(["'].*["'])\s*\]$/s, '$1')
    .split(separators)
    .map((item) => item.replace(QUOTES, ''))
    .filter(Boolean);

const splitBy =
  (separators: RegExp) =>
  <Output>(items: z.ZodType<Output>) =>
    z.preprocess((text) => {
      const found = typeof text === 'string' ? split(separators)(text) : [];
      return found.length > 0 ? found : undefined;
    }, items.optional());

export const list = splitBy(/[\s,]+/);
export const phrases = splitBy(/[\r\n,]+/);

export const numeric = <Output>(number: z.ZodType<Output>) =>
  z.preprocess((text) => (/^\d*\.?\d+$/.test(String(text)) ? Number(text) : text), number);

export const between = (min: number, max: number) => {
  const error = `must be a number from ${min} to ${count(max)}, with no unit`;
  return numeric(z.number({ error }).min(min, error).max(max, error));
};

export const flag = z.stringbool({ error: 'must be true or false' });
