import { digest } from '../event.ts';
import type { Destination, Filter, Spec } from '../subscriptions/schema.ts';
import { SETTINGS, type SettingValues } from './schema.ts';
import { textOf } from './values.ts';

export interface Settings extends SettingValues {
  /** The subscriptions that the settings make, by id. */
  subscriptions: Map<string, Spec>;
  /** While there is one, nothing is read or sent. These are public, so they never quote a secret. */
  problems: string[];
  warnings: string[];
  /** Changes when any setting does. */
  digest: string;
}

/** The ids that settings use, and the setting that makes each. */
export const RESERVED_IDS = new Map([
  ['default', 'WEBHOOK_URL'],
  ['discord', 'DISCORD_WEBHOOK_URL'],
  ['slack', 'SLACK_WEBHOOK_URL'],
  ['telegram', 'TELEGRAM_BOT_TOKEN'],
]);

const ORDERS = { record: false, account: 'account', stream: true } as const;

export const isLoopback = (hostname: string): boolean =>
  /^(localhost|.+\.localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);

function destinationsOf(values: SettingValues): [string, Destination][] {
  const { WEBHOOK_URL: url, TELEGRAM_BOT_TOKEN: botToken, TELEGRAM_CHAT_ID: chatId } = values;
  const found: [string, Destination][] = [];
  if (url) {
    const { WEBHOOK_BEARER_TOKEN: bearerToken, WEBHOOK_SECRET: secrets, WEBHOOK_BATCH_SIZE: batchSize } = values;
    found.push([
      'default',
      { type: 'webhook', url, bearerToken, secrets, batchSize, concurrency: values.WEBHOOK_CONCURRENCY },
    ]);
  }
  if (values.DISCORD_WEBHOOK_URL) found.push(['discord', { type: 'discord', url: values.DISCORD_WEBHOOK_URL }]);
  if (values.SLACK_WEBHOOK_URL) found.push(['slack', { type: 'slack', url: values.SLACK_WEBHOOK_URL }]);
  if (botToken && chatId) found.push(['telegram', { type: 'telegram', botToken, chatId }]);
  return found;
}

function read(env: object): Settings {
  const text = (name: string) => textOf(Reflect.get(env, name));
  const problems: string[] = [];
  const entries = Object.entries(SETTINGS).map(([name, schema]) => {
    const result = schema.safeParse(text(name));
    if (result.success) return [name, result.data];
    problems.push(`${name}: ${result.error.issues[0]?.message}.`);
    return [name, schema.parse(undefined)];
  });
  const values = Object.fromEntries(entries) as SettingValues;

  const filter: Filter = {
    collections: values.JETSTREAM_COLLECTIONS,
    kinds: values.JETSTREAM_KINDS ?? ['commit'],
    operations: values.JETSTREAM_OPERATIONS,
    dids: values.JETSTREAM_DIDS,
    keywords: values.JETSTREAM_KEYWORDS,
    references: values.JETSTREAM_REFERENCES,
  };
  const hasDestination = [...RESERVED_IDS.values()].some(text);
  const reported = problems.some((problem) => problem.startsWith('JETSTREAM_COLLECTIONS'));
  if (hasDestination && filter.kinds.includes('commit') && !filter.collections && !reported) {
    problems.push('JETSTREAM_COLLECTIONS: is not set. List NSIDs such as app.bsky.feed.post, or give * for all.');
  }
  if (!text('TELEGRAM_BOT_TOKEN') !== !text('TELEGRAM_CHAT_ID')) {
    problems.push('TELEGRAM_BOT_TOKEN and TELEGRAM_CHAT_ID: only one is set. Set both, or neither.');
  }

  const warnings: string[] = [];
  const subscriptions = new Map<string, Spec>();
  for (const [id, destination] of destinationsOf(values)) {
    const ordered = id === 'default' && ORDERS[values.WEBHOOK_ORDER];
    subscriptions.set(id, { destination, filter, ordered, ratePerMinute: null });
    const url = 'url' in destination ? new URL(destination.url) : undefined;
    if (url?.protocol === 'http:' && !isLoopback(url.hostname)) {
      warnings.push(`${RESERVED_IDS.get(id)} is plain http:, so events and tokens travel unencrypted. Use https:.`);
    }
  }
  return {
    ...values,
    subscriptions,
    problems,
    warnings,
    digest: digest(JSON.stringify(Object.keys(SETTINGS).map(text))),
  };
}

const cache = new WeakMap<object, Settings>();

/** Never throws: a wrong setting takes its default and is listed in `problems`. */
export function readSettings(env: object): Settings {
  const settings = cache.get(env) ?? read(env);
  cache.set(env, settings);
  return settings;
}
