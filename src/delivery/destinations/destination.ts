import type { Hooks } from '../../events/hooks.ts';
import type { Entry } from '../../outbox/pack.ts';
import type { Settings } from '../../settings/index.ts';
import type { Destination } from '../../subscriptions/schema.ts';
import type { Answer } from '../post.ts';
import type { Watchdog } from '../watchdog.ts';

export interface SendContext {
  settings: Settings;
  hooks: Hooks;
  timeoutMs: number;
  watchdog?: Watchdog;
  /** The author's verified handle, or null if it cannot be had quickly. */
  handleOf(did: string): Promise<string | null>;
}

export type Batch = [Entry, ...Entry[]];

/** Makes one delivery. Only a webhook is ever given more than one entry. */
export type Sender<Type extends Destination['type']> = (
  destination: Destination & { type: Type },
  batch: Batch,
  context: SendContext & { transform?: string },
) => Promise<Answer>;
