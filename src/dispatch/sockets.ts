import { messageOf } from '../base/errors.ts';
import { within } from '../base/timer.ts';
import { MAX_PACK_EVENTS } from '../outbox/packs/pack.ts';
import type { Slice } from '../outbox/slices/messages.ts';
import type { Offer } from '../outbox/slices/plan.ts';
import type { Out, Slicer } from '../outbox/slices/slicer.ts';
import type { Client, Clients, Said } from './clients.ts';

/** A socket gives no sign that its reader has stopped, so this bounds what can wait in one. */
const MOST_HELD = { messages: 50, bytes: 4_000_000 };
/** A client that let a message time out gets one at a time until it answers, and none for this long if others can take them. */
const REST_MS = 60_000;

export interface Message {
  /** What the client acknowledges it by. */
  id: string;
  text: string;
}

/** Makes the message for a slice of one request. It runs hooks and look-ups, so the Worker's top gives it. */
export type Render = (slice: Omit<Slice, 'id'>) => Promise<Message>;

interface Held {
  slicer: Slicer;
  out: Out;
  /** Absent until it has been sent. */
  id?: string;
  /** When it was sent, or when the client last answered an earlier one: a client may take them one at a time. */
  sinceMs: number;
}

interface Holder {
  held: Set<Held>;
  silentMs?: number;
  servedMs: number;
}

/**
 * Gives a subscription's events to its clients, as the dispatcher gives them to consumers. Each message is a slice of its
 * own, so an event that is not acknowledged holds back only what must follow it.
 */
export class Sockets {
  readonly clients: Clients;
  readonly #render: Render;
  readonly #timeoutMs: number;
  readonly #wake: () => void;
  readonly #holders = new Map<Client, Holder>();
  readonly #tests = new Map<string, (said: Said) => void>();
  /** What has happened since the last turn, to be applied within its transaction. */
  #news: ((nowMs: number) => void)[] = [];

  /** `onFirst`: a subscription that had no client has one. */
  constructor(clients: Clients, render: Render, timeoutMs: number, wake: () => void, onFirst: (id: string) => void) {
    [this.clients, this.#render, this.#timeoutMs, this.#wake] = [clients, render, timeoutMs, wake];
    clients.listener = {
      changed: (client, news) => {
        const isFirst = news === 'came' && clients.of(client.subscription).length === 1;
        this.#note((nowMs) =>
          isFirst ? onFirst(client.subscription) : news === 'left' && this.#takeBack(client, nowMs),
        );
      },
      said: ({ subscription }, said) => {
        this.#tests.get(`${subscription} ${said.id}`)?.(said);
        this.#note((nowMs) => this.#answer(subscription, said, nowMs));
      },
    };
  }

  /** Takes in the answers, and fails what has had none. Gives the time of the next that could. */
  settle(nowMs: number): number {
    for (const apply of this.#news.splice(0)) apply(nowMs);
    let dueMs = Number.POSITIVE_INFINITY;
    for (const holder of this.#holders.values()) {
      for (const held of holder.held) {
        if (held.sinceMs + this.#timeoutMs > nowMs) dueMs = Math.min(dueMs, held.sinceMs + this.#timeoutMs);
        else {
          holder.silentMs = nowMs;
          this.#end(holder, held, { error: `No ack within ${this.#timeoutMs / 1000} s` }, nowMs);
        }
      }
    }
    return dueMs;
  }

  /** Hands out what `offers` gives while a client has room. `sends` are for once the transaction is stored. Gives when to ask again. */
  serve(slicer: Slicer, offers: () => Offer[], nowMs: number, sends: (() => void)[]): number {
    const awaitedMs = this.#awaitedUntilMs(slicer.lane.id, nowMs);
    if (awaitedMs > nowMs) return awaitedMs;
    let dueMs = Number.POSITIVE_INFINITY;
    for (let client = this.#next(slicer.lane.id, nowMs); client; client = this.#next(slicer.lane.id, nowMs)) {
      const [offer] = offers();
      if (!offer) return Math.min(dueMs, slicer.wakeMs);
      const [out, slice] = slicer.take(offer, { requests: 1, events: MAX_PACK_EVENTS }, nowMs) ?? [];
      if (!out || !slice) continue;
      const [holder, held, to] = [this.#holderOf(client), { slicer, out, sinceMs: nowMs }, client];
      holder.held.add(held);
      holder.servedMs = nowMs;
      sends.push(() => void this.#send(to, held, slice));
      dueMs = nowMs + this.#timeoutMs;
    }
    return dueMs;
  }

  /** For a subscription that is deleted, or has another type of destination. */
  dismiss(subscription: string, nowMs: number): void {
    for (const client of this.#holders.keys()) if (client.subscription === subscription) this.#takeBack(client, nowMs);
    this.clients.dismiss(subscription);
  }

  /** Sends a message that is in no backlog. Gives the error, if it is not acknowledged. */
  async test(subscription: string, { id, text }: Message): Promise<string | undefined> {
    const [client] = this.clients.of(subscription);
    if (!client) return 'No client is connected';
    const answer = Promise.withResolvers<Said>();
    this.#tests.set(`${subscription} ${id}`, answer.resolve);
    try {
      client.socket.send(text);
      return (await within(this.#timeoutMs, answer.promise)).error;
    } catch (error) {
      return `No ack: ${messageOf(error)}`;
    } finally {
      this.#tests.delete(`${subscription} ${id}`);
    }
  }

  /** After a failure of storage, clients may still be working on what the bridge before this one sent. */
  #awaitedUntilMs(subscription: string, nowMs: number): number {
    let latestMs = 0;
    for (const { unanswered } of this.clients.of(subscription)) {
      for (const [id, { by, untilMs }] of unanswered) {
        if (untilMs <= nowMs) unanswered.delete(id);
        else if (by !== this) latestMs = Math.max(latestMs, untilMs);
      }
    }
    return latestMs;
  }

  #note(apply: (nowMs: number) => void): void {
    this.#news.push(apply);
    this.#wake();
  }

  #holderOf(client: Client): Holder {
    const holder = this.#holders.get(client) ?? { held: new Set(), servedMs: 0 };
    this.#holders.set(client, holder);
    return holder;
  }

  /** The client with room that holds least, and of those the one that was served longest ago. */
  #next(subscription: string, nowMs: number): Client | undefined {
    const all = this.clients.of(subscription).map((client) => ({ client, ...this.#holderOf(client) }));
    const isAnySound = all.some(({ silentMs }) => silentMs === undefined);
    const withRoom = all.filter(({ held, silentMs }) => {
      if (silentMs !== undefined) return held.size === 0 && (!isAnySound || nowMs - silentMs >= REST_MS);
      return (
        held.size < MOST_HELD.messages && held.values().reduce((sum, { out }) => sum + out.bytes, 0) < MOST_HELD.bytes
      );
    });
    return withRoom.sort((a, b) => a.held.size - b.held.size || a.servedMs - b.servedMs)[0]?.client;
  }

  async #send(client: Client, held: Held, slice: Omit<Slice, 'id'>): Promise<void> {
    const holder = this.#holders.get(client);
    try {
      const { id, text } = await this.#render(slice);
      if (!holder?.held.has(held)) return;
      Object.assign(held, { id, sinceMs: Date.now() });
      client.unanswered.set(id, { by: this, untilMs: held.sinceMs + this.#timeoutMs });
      client.socket.send(text);
    } catch (error) {
      this.#note((nowMs) => holder && this.#end(holder, held, { error: messageOf(error) }, nowMs));
    }
  }

  /** Any client may answer: Tap's sends, once it is back, the acks that it could not send before. */
  #answer(subscription: string, said: Said, nowMs: number): void {
    for (const client of this.clients.of(subscription)) {
      const holder = this.#holderOf(client);
      let isLater = false;
      for (const held of holder.held) {
        if (isLater) held.sinceMs = nowMs;
        else if (held.id === said.id) {
          [isLater, holder.silentMs] = [true, undefined];
          this.#end(holder, held, said, nowMs);
        }
      }
      if (isLater) return;
    }
  }

  #end(holder: Holder, held: Held, { error, status }: Omit<Said, 'id'>, nowMs: number): void {
    if (!holder.held.delete(held)) return;
    const { slicer, out, sinceMs } = held;
    const outcome = error === undefined ? 'delivered' : 'failed';
    slicer.settle(
      out,
      { results: [{ start: 0, count: out.count, outcome, error, status, ms: nowMs - sinceMs }] },
      nowMs,
    );
  }

  /** What a client held when it left goes again at once, and has spent no attempt. */
  #takeBack(client: Client, nowMs: number): void {
    for (const { slicer, out } of this.#holders.get(client)?.held ?? []) slicer.settle(out, { results: [] }, nowMs);
    this.#holders.get(client)?.held.clear();
    this.#holders.delete(client);
  }
}
