import { z } from 'zod';
import { tryParse } from '../base/json.ts';
import { count, visible } from '../base/plain.ts';

const QUOTES = /^[\s"'`“”‘’]+|[\s"'`“”‘’]+$/g;

/** A setting as text, or undefined when it is unset. `vars` in wrangler.jsonc may also be numbers, lists or objects. */
export function textOf(value: unknown): string | undefined {
  if (value === undefined || value === null) return undefined;
  const text = Array.isArray(value)
    ? value.join('\n')
    : typeof value === 'object'
      ? JSON.stringify(value)
      : String(value);
  return visible(text).replace(QUOTES, '') || undefined;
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

/** A JSON object, or a `Name: value` on each line. What is neither stays text, for the schema to refuse. */
export function pairsIn(text: unknown): unknown {
  if (typeof text !== 'string') return text;
  if (text.startsWith('{')) return tryParse(text) ?? text;
  const lines = text.split(/[\r\n]+/).filter((line) => line.trim());
  const pairs = lines.map((line) => /^\s*([^:\s]+)\s*:\s*(.*?)\s*$/.exec(line)?.slice(1));
  return pairs.includes(undefined) ? text : Object.fromEntries(pairs as string[][]);
}
