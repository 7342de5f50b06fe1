import type { Bridge } from './bridge.ts';
import { readV1 } from './stream/v1-event.ts';
import { dig, isObject } from './text/json.ts';

/** Takes over what jethook leaves behind when jetbridge is deployed in its place. */

const STATS_KEY = 'stats';

/** Call before the first connection. */
export function inheritCursor({ intake }: Bridge, { kv }: DurableObjectStorage): void {
  const timeUs = dig(kv.get(STATS_KEY), 'cursor');
  if (typeof timeUs !== 'number') return;
  intake.flush(() => {
    // No host is named, so the rewind is the long one.
    if (timeUs > 0) intake.reader.moveTo({ host: '', wire: 'jetstream-v1', timeUs, seq: null, origin: 'read' });
    kv.delete(STATS_KEY);
  });
}

/** The event in one of jethook's queue messages, or undefined for any other message. */
export function queuedEvent(body: unknown): string | undefined {
  const event = dig(body, 'event');
  return isObject(event) ? JSON.stringify(event) : undefined;
}

export function adoptEvent({ intake, editor }: Bridge, text: string): void {
  if (editor.settingsState !== 'applied') throw new Error('An event of jethook’s must wait for valid settings.');
  for (const event of readV1(text).events) intake.take(event, intake.reader.admit, Date.now());
  intake.flush(() => intake.reader.touch());
}
