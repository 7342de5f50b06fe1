import type { EventBatch, JetstreamEvent } from './payloads.ts';

/** Named functions that a subscription can pick. */
export interface Hooks<AppEnv = never> {
  /**
   * Picked with `filter.hook`, and asked about each event that the rest of the filter takes. It runs as the stream
   * is read, so it must be quick and cannot be async. If it throws, the event becomes a dead letter.
   */
  filters?: Record<string, (event: JetstreamEvent) => boolean>;
  /**
   * Picked with `transform`. Returns, or resolves to, the value to send as JSON in place of the usual body.
   * If it throws, the attempt counts as failed and is retried.
   */
  transforms?: Record<string, (body: JetstreamEvent | EventBatch) => unknown>;
  /**
   * Picked with `{"type": "function", "name": …}` as the destination. The batch is delivered once it resolves.
   * If it throws or takes longer than the webhook timeout, the attempt counts as failed and is retried.
   */
  destinations?: Record<string, (events: EventBatch['events'], env: AppEnv) => unknown>;
}

/** A stored subscription can outlive its hook, so this may throw at any time, not only when it is saved. */
export function findHook<Hook>(registered: Record<string, Hook> | undefined, name: string): Hook {
  const hook = registered && Object.hasOwn(registered, name) ? registered[name] : undefined;
  if (hook !== undefined) return hook;
  const known = Object.keys(registered ?? {}).join(', ') || 'none';
  throw new Error(`no hook named "${name}" is registered with createConnector (registered: ${known})`);
}
