/** Queue messages and KV receipts outlive a deploy, so both carry their format. */
export const FORMAT = 1;

/** A message holds only a ticket. Events and secrets stay in the object until a consumer claims them. */
export type QueueMessage =
  | { format: typeof FORMAT; type: 'pack'; ticket: string /** A receipt may exist. */; again: boolean }
  | { format: typeof FORMAT; type: 'backfill'; ticket: string };
