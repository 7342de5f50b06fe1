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

/** Tap's settings stand in for those that are unset. */
function read(env: object): Settings {
  const { TAP_RELAY_URL: relay, TAP_PLC_URL: plc, TAP_ADMIN_PASSWORD: password } = readValues(env, SETTINGS);
  const fromRelay = relay && { SOURCE: 'firehose', FIREHOSE_URL: relay, RELAY_URL: relay, VERIFY_COMMITS: 'true' };
  const standIns = Object.entries({ ...fromRelay, PLC_URL: plc, ADMIN_TOKEN: password });
  const needed = standIns.filter(([name]) => textOf(Reflect.get(env, name)) === undefined);
  const settings = readValues({ ...env, ...Object.fromEntries(needed) }, SETTINGS);
  if (settings.VERIFY_COMMITS && settings.SOURCE !== 'firehose') {
    settings.problems.push('VERIFY_COMMITS: Jetstream carries no signatures. Set SOURCE=firehose, or turn it off.');
  }
  if (settings.NOTIFY_TELEGRAM_CHAT_ID && !settings.TELEGRAM_BOT_TOKEN) {
    settings.problems.push('NOTIFY_TELEGRAM_CHAT_ID: needs TELEGRAM_BOT_TOKEN too.');
  }
  return settings;
}

const cache = new WeakMap<object, Settings>();

export function readSettings(env: object): Settings {
  const settings = cache.get(env) ?? read(env);
  cache.set(env, settings);
  return settings;
}

/** Changes when any variable or secret does. */
export function settingsDigest(env: object): string {
  const given = Object.entries(env).filter(
    ([, value]) =>
      ['string', 'number', 'boolean'].includes(typeof value) || [Array, Object].includes(value?.constructor),
  );
  return digest(JSON.stringify(given.sort(([a], [b]) => a.localeCompare(b))));
}
