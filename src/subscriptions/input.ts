import type { Kind, Operation } from '../event.ts';

/** The body of `PUT /subscriptions/:id`. Written out, so that users' editors show it without zod's types. */
export interface Subscription {
  destination:
    | {
        type: 'webhook';
        url: string;
        bearerToken?: string;
        secrets?: string[];
        batchSize?: number;
        concurrency?: number;
      }
    | { type: 'discord' | 'slack'; url: string }
    | { type: 'telegram'; botToken: string; chatId: string | number };
  filter: {
    collections?: string[];
    kinds?: Kind[];
    operations?: Operation[];
    dids?: string[];
    keywords?: string[];
    references?: string[];
    where?: {
      path: string;
      op: 'equals' | 'contains' | 'startsWith' | 'exists';
      value?: string | number | boolean | null;
    }[];
    validate?: boolean;
    hook?: string;
  };
  /** `false`: each record's events in order. `'account'`: each account's. `true`: all, one request at a time. */
  ordered?: boolean | 'account';
  ratePerMinute?: number | null;
  transform?: string;
}
