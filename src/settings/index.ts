import type { z } from 'zod';
import { digest } from '../base/digest.ts';
import { SETTINGS } from './schema.ts';
import { textOf } from './values.ts';

type Schemas = Record<string, z.ZodType>;

type Read<Given extends Schemas> = { [Name in keyof Given]: z.output<Given[Name]> } & {
  /** While there is one, nothing is read or sent. These are public, so they never quote a secret. */
  problems: string[];
};

export type Settings = Read<typeof SETTINGS>;

/** Never throws: a wrong setting takes its default and is listed in `problems`. */
export function readValues<Given extends Schemas>(env: object, schemas: Given): Read<Given> {
  const problems: string[] = [];
  const entries = Object.entries(schemas).map(([name, schema]) => {
    const result = schema.safeParse(textOf(Reflect.get(env, name)));
    if (result.success) return [name, result.data];
    problems.push(`${name}: ${result.error.issues[0]?.message}.`);
    return [name, schema.parse(undefined)];
  });
  return { ...Object.fromEntries(entries), problems };
}

const cache = new WeakMap<object, Settings>();

export function readSettings(env: object): Settings {
  const settings = cache.get(env) ?? readValues(env, SETTINGS);
  cache.set(env, settings);
  return settings;
}

/** Changes when any variable or secret does. */
export function settingsDigest(env: object): string {
  const given = Object.entries(env).filter(
    ([, value]) => ['string', 'number', 'boolean'].includes(typeof value) || Array.isArray(value),
  );
  return digest(JSON.stringify(given.sort(([a], [b]) => a.localeCompare(b))));
}
