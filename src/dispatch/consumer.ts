import { joinBytes } from '../base/utf8.ts';
import { meanMsOf } from '../outbox/pacing/throttle.ts';
import { decodePack, encodePack } from '../outbox/packs/pack.ts';
import type { Handout, Slice } from '../outbox/slices/messages.ts';
import type { Budget, Out, Slicer } from '../outbox/slices/slicer.ts';

export const MAX_AGE_MS = 60_000;
/** The longest that a call goes unanswered. A consumer that gave up waiting would be handed a slice that it never sends. */
export const MAX_IDLE_MS = 7000;
/**
 * Well within what an invocation is allowed: 10,000 requests, 1,000 calls to Cloudflare's services on the Free plan,
 * and 30 s of CPU time. The Free plan's 50 requests are not planned for: the consumer says when it meets them.
 */
const MOST = { requests: 5000, calls: 400, events: 200_000 };
/** The requests that the look-ups of one event may make. */
const LOOK_UP_REQUESTS = 6;

/** How a consumer introduces itself. */
export interface Arrival {
  /** Its invocation's own: a message that is delivered twice makes two consumers. */
  id: string;
  isSlow: boolean;
  /** How many messages woke it. */
  messages: number;
  /** Absent in a consumer of format 5, which may still be running after a deploy. */
  readsCompressed?: true;
}

/** What the object knows of one running invocation of the queue's consumer. */
export class Consumer {
  readonly id: string;
  readonly isSlow: boolean;
  readonly joinedMs: number;
  /** When it last called, or was given a slice. */
  heardMs: number;
  /** Its call, while that has no answer. */
  waiting: PromiseWithResolvers<Handout> | undefined;
  held: { id: string; slicer: Slicer; out: Out } | undefined;
  /** How many of its latest reports are not stored. */
  unsaved = 0;
  isSpent = false;
  calls = 0;
  events = 0;
  #requests = 0;
  readonly #readsCompressed: boolean;

  constructor({ id, isSlow, readsCompressed }: Arrival, nowMs: number) {
    this.#readsCompressed = readsCompressed === true;
    [this.id, this.isSlow, this.joinedMs, this.heardMs] = [id, isSlow, nowMs, nowMs];
  }

  called(waiting: PromiseWithResolvers<Handout>, nowMs: number): void {
    [this.waiting, this.heardMs] = [waiting, nowMs];
    this.calls++;
  }

  /** `maxEvents` is the most events that a consumer is trusted with. */
  budget(maxEvents: number): Budget {
    return { requests: MOST.requests - this.#requests, events: Math.min(maxEvents, MOST.events) - this.events };
  }

  isDone(maxEvents: number, nowMs: number): boolean {
    const { requests, events } = this.budget(maxEvents);
    const isOld = nowMs - this.joinedMs >= MAX_AGE_MS;
    return this.isSpent || isOld || requests <= 0 || events <= 0 || this.calls >= MOST.calls;
  }

  /** About how long its slice takes, if it has one. One that is overdue may take as long again. */
  busyMs(nowMs: number): number | undefined {
    if (!this.held) return undefined;
    const { out, slicer } = this.held;
    return Math.max((meanMsOf(slicer.lane.throttle) * out.requests.size) / out.width, 2 * (nowMs - out.takenMs));
  }

  /** Gives what answers its call. */
  take(slicer: Slicer, out: Out, slice: Omit<Slice, 'id'>, nowMs: number): () => void {
    const { waiting } = this;
    const id = crypto.randomUUID();
    [this.held, this.waiting, this.heardMs] = [{ id, slicer, out }, undefined, nowMs];
    this.events += out.count;
    this.#requests += out.requests.size + (slice.include ? LOOK_UP_REQUESTS * out.count : 0);
    const data = this.#readsCompressed ? slice.data : joinBytes(encodePack(decodePack(slice.data)));
    return () => waiting?.resolve({ slice: { ...slice, id, data }, unsaved: this.unsaved });
  }
}
