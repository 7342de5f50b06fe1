import { z } from 'zod';
import { KINDS, OPERATIONS } from '../event.ts';
import * as field from './fields.ts';

export const MAX_DIDS = 10_000;

const condition = z
  .strictObject({
    path: z
      .string()
      .max(200)
      .regex(/^[^.]+(\.[^.]+)*$/, 'must be field names joined by full stops, such as reply.parent.uri'),
    op: z.enum(['equals', 'contains', 'startsWith', 'exists']),
    value: z.union([z.string().max(3000), z.number(), z.boolean(), z.null()]).optional(),
  })
  .superRefine(({ op, value }, context) => {
    const refuse = (message: string) => context.addIssue({ code: 'custom', path: ['value'], message });
    if (op === 'exists') {
      if (value !== undefined && typeof value !== 'boolean') refuse('must be true, false or absent for exists');
    } else if (value === undefined) refuse(`is required for ${op}`);
    else if (op === 'startsWith' && typeof value !== 'string') refuse('must be a string for startsWith');
  });

/** The lists that settings can also give. */
export const filterLists = {
  collections: field.listOf(field.collection, 1000),
  kinds: field.listOf(field.word(KINDS), 10),
  operations: field.listOf(field.word(OPERATIONS), 10),
  dids: field.listOf(field.account, MAX_DIDS),
  keywords: field.listOf(field.keyword, 1000),
  references: field.listOf(field.reference, MAX_DIDS),
};

const filter = z
  .strictObject(filterLists)
  .partial()
  .extend({
    kinds: filterLists.kinds.default(['commit']),
    where: z.array(condition).max(20, 'has more than 20 conditions').optional(),
    validate: z.boolean().optional(),
    hook: z.string().max(100).optional(),
  })
  .refine((value) => value.collections !== undefined || !value.kinds.includes('commit'), {
    path: ['collections'],
    message: 'is required for commits: list NSIDs, or give ["*"] for all',
  });

export const batchSize = field.wholeNumber(1, 1000);
export const concurrency = field.wholeNumber(1, 1000);
export const DEFAULT_CONCURRENCY = 120;
export const ratePerMinute = field.wholeNumber(1, 600_000);
export const secrets = z.array(field.signingSecret).max(5, 'has more than 5 secrets');
export const botToken = z.string().regex(/^[\w:-]{1,200}$/, 'is not a bot token: copy it from BotFather');
export const chatId = z
  .union([z.string(), z.int()])
  .transform(String)
  .pipe(z.string().regex(/^(-?\d{1,20}|@?\w{1,64})$/, 'must be a numeric chat id or a channel’s @name'));

const destination = z.discriminatedUnion('type', [
  z.strictObject({
    type: z.literal('webhook'),
    url: field.httpUrl,
    bearerToken: field.headerToken.optional(),
    secrets: secrets.optional(),
    batchSize: batchSize.default(1),
    concurrency: concurrency.default(DEFAULT_CONCURRENCY),
  }),
  z.strictObject({ type: z.literal(['discord', 'slack']), url: field.httpUrl }),
  z.strictObject({ type: z.literal('telegram'), botToken, chatId }),
]);

const ORDERS = 'must be false (each record in order), "account" (each account) or true (the whole stream)';

export const subscriptionSchema = z
  .strictObject({
    destination,
    filter,
    ordered: z.literal([false, 'account', true], { error: ORDERS }).default(false),
    ratePerMinute: ratePerMinute.nullable().default(null),
    transform: z.string().max(100).optional(),
  })
  .refine((value) => value.transform === undefined || value.destination.type === 'webhook', {
    path: ['transform'],
    message: 'applies to webhook destinations only',
  });

export const subscriptionId = z
  .string()
  .regex(/^[A-Za-z0-9][\w-]{0,63}$/, 'must be 1 to 64 letters, digits, - or _, starting with a letter or digit');

export type Condition = z.output<typeof condition>;
export type Filter = z.output<typeof filter>;
export type Destination = z.output<typeof destination>;
export type Spec = z.output<typeof subscriptionSchema>;

export interface Subscription extends Spec {
  id: string;
  /** Set on those that settings make: a digest of the filter as written, before its handles became DIDs. */
  fromSettings?: string;
  /** Its settings are gone. It takes and sends nothing, and is kept only for the events that it holds. */
  retired?: boolean;
  /** The stream time from an old cursor up to its creation. A reconnect replays that, and it takes none of it. */
  history?: { fromUs: number; toUs: number };
}

export const isChat = (spec: Spec): boolean => spec.destination.type !== 'webhook';
export const batchSizeOf = ({ destination }: Pick<Spec, 'destination'>): number =>
  destination.type === 'webhook' ? destination.batchSize : 1;

/** The most requests that its receiver may have open at once. */
export const concurrencyOf = ({ destination, ordered }: Pick<Spec, 'destination' | 'ordered'>): number =>
  destination.type === 'webhook' && ordered !== true ? destination.concurrency : 1;
