import { messageOf } from '../base/errors.ts';
import { plainLine } from '../base/plain.ts';
import { within } from '../base/timer.ts';
import type { Log } from '../storage/log.ts';
import type { QueueMessage } from '../storage/tickets.ts';

const MAX_SEND_WAIT_MS = 500;
/** A queue that has lost or refused messages is tried ever less often, down to what a day of the Free plan can pay for. */
const [LOST_MS, REFUSED_MS, MAX_RETRY_MS] = [20_000, 250, 90_000];
/** From a consumer's leaving to the judgement of whether the queue has added one. */
const GAP_MS = { least: 200, most: 4000 };
/** Two of them take the places of the consumer that left and of the one that is wanted. */
const [EXTRA, MAX_CALLED] = [3, 100];

/**
 * Gets enough consumers out of one queue. A message only wakes one.
 *
 * A queue adds a consumer only when a batch ends, and by a rule that Cloudflare does not publish. So while more are
 * wanted, one at a time is asked to leave. If that adds none, the backlog of messages is made to grow as well, and the
 * gaps get longer: a queue that will add no more then costs a message every few seconds.
 */
export class Pool {
  /** That the queue has accepted. */
  messages = 0;
  /** The queue's latest refusal, until it next accepts. */
  error: string | null = null;
  /** Since when it has been asked for a consumer, and has had none. */
  emptySinceMs: number | undefined;
  /** The next consumer that calls is to leave. */
  wantsLeaver = false;
  readonly #queue: Queue<QueueMessage>;
  readonly #body: (ticket: string) => QueueMessage;
  readonly #log: Log;
  readonly #onRefusal: () => void;
  readonly #sending = new Set<Promise<void>>();
  /** Messages that have not come to a consumer. They count as lost at `#retryMs`. */
  #called = 0;
  #retryMs = 0;
  #tries = 0;
  #shortage: { judgeMs: number; gapMs: number; present: number; isStubborn: boolean } | undefined;

  constructor(queue: Queue<QueueMessage>, body: (ticket: string) => QueueMessage, log: Log, onRefusal: () => void) {
    [this.#queue, this.#body, this.#log, this.#onRefusal] = [queue, body, log, onRefusal];
  }

  /** Work is waiting for more consumers. */
  get isShort(): boolean {
    return this.#shortage !== undefined;
  }

  arrived(messages: number, nowMs: number): void {
    [this.#called, this.#tries] = [Math.max(0, this.#called - messages), 0];
    this.#retryMs = nowMs + LOST_MS;
    this.emptySinceMs = undefined;
  }

  left(nowMs: number): void {
    if (this.wantsLeaver && this.#shortage) this.#shortage.judgeMs = nowMs + this.#shortage.gapMs;
    this.wantsLeaver = false;
  }

  /** Gives the time at which to ask again. Unless it is pressing, the messages wait for a consumer that ends by itself. */
  ask(wanted: number, present: number, nowMs: number, isPressing = true): number {
    if (wanted <= present) {
      [this.#shortage, this.emptySinceMs, this.wantsLeaver] = [undefined, undefined, false];
      return Number.POSITIVE_INFINITY;
    }
    if (present === 0) this.emptySinceMs ??= nowMs;
    if (nowMs >= this.#retryMs) this.#called = 0;
    else if (this.error !== null) return this.#retryMs;
    let count = wanted - present - this.#called;
    if (!isPressing) {
      [this.#shortage, this.wantsLeaver] = [undefined, false];
      if (count > 0) this.#send(count, nowMs);
      return this.#retryMs;
    }
    this.#shortage ??= { judgeMs: nowMs + GAP_MS.least, gapMs: GAP_MS.least, present: 0, isStubborn: false };
    const shortage = this.#shortage;
    if (present > 0 && !this.wantsLeaver && nowMs >= shortage.judgeMs) {
      const hasGrown = present > shortage.present;
      shortage.gapMs = hasGrown
        ? Math.max(GAP_MS.least, shortage.gapMs / 2)
        : Math.min(GAP_MS.most, 2 * shortage.gapMs);
      shortage.isStubborn ||= !hasGrown;
      shortage.present = present;
      this.wantsLeaver = true;
      if (shortage.isStubborn && this.#called < MAX_CALLED) count = Math.max(count, EXTRA);
    }
    if (count > 0) this.#send(Math.min(count, MAX_CALLED), nowMs);
    return shortage.judgeMs > nowMs ? Math.min(shortage.judgeMs, this.#retryMs) : this.#retryMs;
  }

  /** Resolves when the queue has taken the messages now on their way, or has been slow to. */
  async sent(): Promise<void> {
    if (this.#sending.size > 0) await within(MAX_SEND_WAIT_MS, Promise.all(this.#sending)).catch(() => {});
  }

  #send(count: number, nowMs: number): void {
    const tries = this.#called === 0 ? this.#tries++ : 0;
    if (this.#called === 0) this.#retryMs = nowMs + Math.min(MAX_RETRY_MS, LOST_MS * 2 ** tries);
    this.#called += count;
    const messages = Array.from({ length: count }, () => ({ body: this.#body(crypto.randomUUID()) }));
    const send = async () => {
      try {
        await this.#queue.sendBatch(messages);
        this.error = null;
        this.messages += count;
      } catch (error) {
        this.error = plainLine(messageOf(error), 200);
        this.#retryMs = Date.now() + Math.min(MAX_RETRY_MS, REFUSED_MS * 2 ** tries);
        this.#onRefusal();
        this.#log.add('queue', `The queue refused a message: ${this.error}`);
      }
    };
    // It throws only if storage has failed too, which says so itself.
    const sending = send()
      .catch(() => {})
      .finally(() => this.#sending.delete(sending));
    this.#sending.add(sending);
  }
}
