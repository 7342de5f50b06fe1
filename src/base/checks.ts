import { z } from 'zod';
import { hinted, jsonSchemaOf } from './json-schema.ts';
import { count, quoted } from './plain.ts';

/** Schemas that settings and requests share. */

export const word = <const Word extends string>(words: readonly Word[]) =>
  hinted(z.string(), () => ({ enum: words }))
    .transform((text) => text.toLowerCase())
    .pipe(
      z.enum(words, { error: (issue) => `${quoted(String(issue.input))} is not one of ${words.join(', ')}` }),
    ) as z.ZodType as z.ZodType<Word, Word>;

export const itemsOf = <Item extends z.ZodType>(item: Item, max: number) =>
  z
    .array(hinted(z.unknown(), () => jsonSchemaOf(item)))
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

export const urlWithLogin = z
  .string()
  .max(2048, 'is longer than 2,048 characters')
  .refine(
    (text) => /^https?:\/\/\S+$/i.test(text) && URL.canParse(text),
    'is not a URL: write it whole, starting with https://',
  );

export const httpUrl = urlWithLogin.refine(
  (text) => !URL.parse(text)?.username && !URL.parse(text)?.password,
  'holds a user name or password, which only a webhook can have',
);

export const headerToken = z
  .string()
  .regex(/^[\x20-\x7e]{1,4096}$/, 'must be 1 to 4,096 plain ASCII characters on one line');

export const chatId = z
  .union([z.string(), z.int()])
  .transform(String)
  .pipe(z.string().regex(/^(-?\d{1,20}|@?\w{1,64})$/, 'must be a numeric chat id or a channel’s @name'));

/** A string that `read` turns into its normal form, or refuses by returning undefined. */
export const normalised = (read: (text: string) => string | undefined, expected: string) =>
  z.string().transform((text, context) => {
    const value = read(text.replace(/\p{Default_Ignorable_Code_Point}/gu, '').trim());
    if (value === undefined) context.addIssue({ code: 'custom', message: `${quoted(text)} is not ${expected}` });
    return value ?? z.NEVER;
  });
