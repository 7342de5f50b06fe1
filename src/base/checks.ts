import { z } from 'zod';
import { count, quoted } from './plain.ts';

/** Schemas that settings and requests share. */

export const word = <const Word extends string>(words: readonly Word[]) =>
  z
    .string()
    .transform((text) => text.toLowerCase())
    .pipe(
      z.enum(words, { error: (issue) => `${quoted(String(issue.input))} is not one of ${words.join(', ')}` }),
    ) as z.ZodType as z.ZodType<Word, Word>;

export const itemsOf = <Item extends z.ZodType>(item: Item, max: number) =>
  z
    .array(z.unknown())
    // An empty list could mean "none" or "all", and guessing "all" would run up a bill.
    .min(1, 'is empty: give at least one item, or leave it out')
    .max(max, `has more than ${count(max)} items`)
    .pipe(z.array(item) as z.ZodType<z.output<Item>[], unknown[]>)
    .transform((items) => [...new Set(items)]) as z.ZodType<z.output<Item>[], z.input<Item>[]>;

export const wholeNumber = (min: number, max: number) => {
  const error = `must be a whole number from ${min} to ${count(max)}`;
  return z.int({ error }).min(min, error).max(max, error);
};

// The messages below never quote the value: it is a secret.

export const httpUrl = z
  .string()
  .max(2048, 'is longer than 2,048 characters')
  .superRefine((text, context) => {
    const url = /^https?:\/\/\S+$/i.test(text) ? URL.parse(text) : null;
    if (!url) context.addIssue('is not a URL: write it whole, starting with https://');
    else if (url.username || url.password) context.addIssue('holds a user name or password: use a bearer token');
  });

export const headerToken = z
  .string()
  .regex(/^[\x20-\x7e]{1,4096}$/, 'must be 1 to 4,096 plain ASCII characters on one line');
