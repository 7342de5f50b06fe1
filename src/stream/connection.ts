import type { Log } from '../observe/log.ts';
import type { Settings } from '../settings/index.ts';
import { duration, plainLine } from '../text/plain.ts';
import { Timer } from '../timer.ts';
import { reconnectDelayMs, stallTimeoutMs } from './backoff.ts';
import type { Endpoint } from './endpoint.ts';
import type { Interest } from './interest.ts';
import type { Reader } from './reader.ts';
import { type Ending, Socket } from './socket.ts';
import { WIRES } from './wires.ts';

const HANDSHAKE_TIMEOUT_MS = 15_000;
/** A socket that has lasted this long counts as working, however quiet. */
const STABLE_MS = 20_000;

/** Keeps exactly one socket open while there is an interest: watchdog, backoff and failover. */
export class Connection {
  reconnects = 0;
  lastError: string | null = null;
  readonly #endpoints: [Endpoint, ...Endpoint[]];
  readonly #stallMs: number;
  readonly #reader: Reader;
  readonly #log: Log;
  readonly #timer: Timer;
  #interest: Interest | null = null;
  #index: number;
  #socket: Socket | undefined;
  #openedMs = 0;
  #heardMs = 0;
  #retryMs = 0;
  #progressed = false;
  #failures = 0;
  #silences = 0;
  #downSinceMs: number | null = null;

  constructor(settings: Settings, reader: Reader, log: Log, signal: AbortSignal) {
    const [first = settings.FIREHOSE_URL, ...rest] = settings.SOURCE === 'jetstream' ? settings.JETSTREAM_URL : [];
    this.#endpoints = [first, ...rest];
    this.#index = Math.max(
      0,
      this.#endpoints.findIndex(({ host }) => host === reader.position?.host),
    );
    this.#stallMs = settings.STALL_TIMEOUT_SECONDS * 1000;
    this.#reader = reader;
    this.#log = log;
    this.#timer = new Timer(signal, () => this.check());
    signal.addEventListener('abort', () => this.want(null));
  }

  get endpoint(): Endpoint {
    return this.#endpoints[this.#index % this.#endpoints.length] ?? this.#endpoints[0];
  }

  /** As WebSocket numbers it. */
  get readyState(): 0 | 1 | 3 {
    if (!this.#socket) return 3;
    return this.#socket.isOpen ? 1 : 0;
  }

  /** Since when the stream has been wanted and not working. A host that accepts and then drops is not working. */
  downSinceMs(nowMs: number): number | null {
    return this.#isWorking(nowMs) ? null : this.#downSinceMs;
  }

  /** Null closes the socket. A change reconnects from the cursor, since no wire confirms a filter update. */
  want(interest: Interest | null): void {
    const before = this.#interest;
    this.#interest = interest;
    if (!interest) {
      this.#close();
      this.#downSinceMs = null;
      return;
    }
    const changed = this.endpoint.wire !== 'firehose' && JSON.stringify(interest) !== JSON.stringify(before);
    if (!before || changed) this.reconnect();
  }

  reconnect(): void {
    this.#close();
    this.#retryMs = 0;
    this.check();
  }

  /** Does whatever is due. Safe to call at any time. */
  check(): void {
    const nowMs = Date.now();
    if (!this.#interest) return;
    if (!this.#socket && nowMs >= this.#retryMs) this.#open(this.#interest, nowMs);
    const isOpen = this.#socket?.isOpen;
    const patienceMs = isOpen
      ? stallTimeoutMs(this.#stallMs, this.#silences)
      : Math.min(HANDSHAKE_TIMEOUT_MS, Math.max(2000, this.#stallMs));
    if (!this.#socket) this.#timer.by(this.#retryMs);
    else if (nowMs < this.#heardMs + patienceMs) this.#timer.by(this.#heardMs + patienceMs);
    else if (isOpen) this.#stalled(patienceMs);
    else this.#ended({ reason: 'did not answer the handshake' }, true);
  }

  #stalled(patienceMs: number): void {
    this.#log.add('connection', `${this.endpoint.host} was silent for ${duration(patienceMs)}; reconnecting.`);
    this.#close();
    this.#silences++;
    this.#failures = 0;
    this.#downSinceMs = null;
    this.#index++;
    this.reconnects++;
    this.reconnect();
  }

  #isWorking(nowMs: number): boolean {
    return this.readyState === 1 && (this.#progressed || nowMs - this.#openedMs >= STABLE_MS);
  }

  #open(interest: Interest, nowMs: number): void {
    const { endpoint } = this;
    const { query, hello } = WIRES[endpoint.wire].request(interest);
    const cursor = this.#reader.begin(endpoint);
    const url = new URL(endpoint.url);
    for (const [name, value] of query) url.searchParams.append(name, value);
    if (cursor !== undefined) url.searchParams.set('cursor', String(cursor));
    this.#heardMs = nowMs;
    this.#progressed = false;
    this.#downSinceMs ??= nowMs;
    this.#socket = new Socket(url.href, hello, {
      onOpen: () => {
        this.#openedMs = Date.now();
        this.#heardMs = this.#openedMs;
        this.#log.add(
          'connection',
          `Connected to ${endpoint.host}, ${cursor === undefined ? 'live' : `at ${cursor}`}.`,
        );
        this.check();
      },
      onMessage: (data) => {
        this.#heardMs = Date.now();
        const result = this.#reader.read(data, this.#heardMs);
        if (result === 'progress') {
          this.#progressed = true;
          this.#silences = 0;
        } else if (result !== 'nothing new') this.#ended(result);
      },
      onEnd: (ending) => this.#ended(ending),
    });
  }

  #close(): void {
    if (this.#isWorking(Date.now())) {
      this.#failures = 0;
      this.#downSinceMs = null;
    }
    this.#socket?.close();
    this.#socket = undefined;
    this.#timer.clear();
  }

  /** A host that was working gets the next try too: staying keeps the rewind short and the sequence number good. */
  #ended({ reason, errorName, waitMs = 0 }: Ending, moveOn = !this.#isWorking(Date.now())): void {
    const nowMs = Date.now();
    this.lastError = plainLine(`${this.endpoint.host} ${reason}`, 200);
    this.#close();
    if (!this.#interest) return;
    this.#log.add('connection', this.lastError);
    const cursorChanged = errorName !== undefined && this.#reader.refused(errorName);
    if (moveOn && !cursorChanged) this.#index++;
    // One host's Retry-After is no reason to keep the others waiting.
    const askedMs = this.#endpoints.length === 1 ? waitMs : 0;
    this.#retryMs = nowMs + Math.max(askedMs, reconnectDelayMs(this.#failures++, Math.random()));
    this.#downSinceMs ??= nowMs;
    this.reconnects++;
    this.check();
  }
}
