import { dig, isObject } from '../base/json.ts';

/** The event in one of jethook's queue messages, or undefined for any other message. */
export function queuedEvent(body: unknown): string | undefined {
  const event = dig(body, 'event');
  return isObject(event) ? JSON.stringify(event) : undefined;
}
