import { z } from 'zod';
import { DEFAULT_FIREHOSE, DEFAULT_JETSTREAMS, readEndpoint, type Source } from '../stream/endpoint.ts';
import * as field from '../subscriptions/fields.ts';
import {
  batchSize,
  botToken,
  chatId,
  concurrency,
  DEFAULT_CONCURRENCY,
  filterLists,
  ratePerMinute,
  secrets,
} from '../subscriptions/schema.ts';
import { between, flag, list, numeric, phrases } from './values.ts';

const endpoint = (source: Source) =>
  z.string().transform((text, context) => {
    const found = readEndpoint(text, source);
    if (typeof found !== 'string') return found;
    context.addIssue(found);
    return z.NEVER;
  });

const service = (url: string) => field.httpUrl.transform((text) => text.replace(/\/+$/, '')).default(url);

const LOCATIONS = ['wnam', 'enam', 'sam', 'weur', 'eeur', 'apac', 'apac-ne', 'apac-se', 'oc', 'afr', 'me'] as const;
const DEFAULT_RETRIES = [5, 30, 300, 1800, 7200, 18_000, 36_000, 50_400, 72_000, 86_400];

/** Every setting. Each schema takes the setting's text, or undefined when it is unset. */
export const SETTINGS = {
  WEBHOOK_URL: field.httpUrl.optional(),
  WEBHOOK_BEARER_TOKEN: field.headerToken.optional(),
  WEBHOOK_SECRET: list(secrets),
  WEBHOOK_BATCH_SIZE: numeric(batchSize).default(1),
  WEBHOOK_CONCURRENCY: numeric(concurrency).default(DEFAULT_CONCURRENCY),
  WEBHOOK_ORDER: field.word(['record', 'account', 'stream']).default('record'),
  JETSTREAM_COLLECTIONS: list(filterLists.collections),
  JETSTREAM_KINDS: list(filterLists.kinds),
  JETSTREAM_OPERATIONS: list(filterLists.operations),
  JETSTREAM_DIDS: list(filterLists.dids),
  JETSTREAM_KEYWORDS: phrases(filterLists.keywords),
  JETSTREAM_REFERENCES: list(filterLists.references),
  DISCORD_WEBHOOK_URL: field.httpUrl.optional(),
  SLACK_WEBHOOK_URL: field.httpUrl.optional(),
  TELEGRAM_BOT_TOKEN: botToken.optional(),
  TELEGRAM_CHAT_ID: chatId.optional(),
  ALERT_RATE_LIMIT: numeric(ratePerMinute).default(10),
  ADMIN_TOKEN: field.headerToken.optional(),
  SOURCE: field.word(['jetstream', 'firehose']).default('jetstream'),
  JETSTREAM_URL: list(z.array(endpoint('jetstream')).max(20)).transform((urls) => urls ?? DEFAULT_JETSTREAMS),
  FIREHOSE_URL: endpoint('firehose').default(DEFAULT_FIREHOSE),
  RETRY_SCHEDULE_SECONDS: list(z.array(between(0, 604_800)).max(100)).transform((waits) => waits ?? DEFAULT_RETRIES),
  WEBHOOK_TIMEOUT_SECONDS: between(0.1, 240).default(15),
  STALL_TIMEOUT_SECONDS: between(0.1, 86_400).default(60),
  FLUSH_INTERVAL_MS: between(0, 60_000).default(1000),
  MAX_BACKLOG_MB: between(0.001, 8000).default(500),
  MAX_STORAGE_MB: between(0.1, 9000).optional(),
  LOCATION_HINT: field.word(LOCATIONS).default('enam'),
  PLC_URL: service('https://plc.directory'),
  RELAY_URL: service('https://relay1.us-east.bsky.network'),
  DNS_OVER_HTTPS_URL: service('https://cloudflare-dns.com/dns-query'),
  TELEGRAM_API_URL: service('https://api.telegram.org'),
  ALLOW_PRIVATE_HOSTS: flag.default(false),
  DEBUG: z
    .string()
    .optional()
    .transform((text) => flag.safeParse(text).data === true),
};

export type SettingValues = { [Name in keyof typeof SETTINGS]: z.output<(typeof SETTINGS)[Name]> };
