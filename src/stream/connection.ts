import { duration, plainLine } from '../base/plain.ts';
import { Timer } from '../base/timer.ts';
import type { Frame } from '../events/frame.ts';
import type { Endpoint, WireName } from '../settings/endpoint.ts';
import type { Log } from '../storage/log.ts';
import { reconnectDelayMs, stallTimeoutMs } from './backoff.ts';
import type { Reader } from './reader.ts';
import { type CursorProbe, probeCursor, probeIn } from './resume/cursor-probe.ts';
import { type Ending, Socket, type SocketListener } from './socket.ts';
import type { Verifier } from './verify/verifier.ts';
import { WaitingRoom } from './verify/waiting-room.ts';
import { WIRES } from './wires/index.ts';
import { EVERYTHING, type Interest, including, isNarrow } from './wires/interest.ts';

const HANDSHAKE_TIMEOUT_MS = 15_000;
/** How long a host has to show a frame of the whole network. */
const SOUNDING_MS = 15_000;
/** A socket that has lasted this long counts as working, however quiet. */
const STABLE_MS = 20_000;

interface Parts {
  stallSeconds: number;
  reader: Reader;
  log: Log;
  signal: AbortSignal;
  verifier?: Verifier;
}

/** Keeps exactly one socket open while there is an interest: watchdog, backoff and failover. */
export class Connection {
  reconnects = 0;
  frames = 0;
  lastError: string | null = null;
  readonly room: WaitingRoom | undefined;
  #endpoints: Endpoint[];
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
  /** The filter is lifted, to tell a quiet filter from a stalled host. */
  #isSounding = false;
  #probe: CursorProbe | undefined;
  #wasRefused = false;
  #failures = 0;
  #silences = 0;
  #downSinceMs: number | null = null;

  constructor(endpoints: Endpoint[], { stallSeconds, reader, log, signal, verifier }: Parts) {
    this.#endpoints = endpoints;
    this.#index = Math.max(
      0,
      endpoints.findIndex(({ host }) => host === reader.position?.host),
    );
    this.#stallMs = stallSeconds * 1000;
    this.#reader = reader;
    this.#log = log;
    this.#timer = new Timer(signal, () => this.check());
    this.room =
      verifier &&
      new WaitingRoom(
        verifier,
        (frame) => this.#take(frame, Date.now()),
        () => this.check(),
      );
    signal.addEventListener('abort', () => this.want(null));
  }

  get endpoint(): Endpoint {
    return this.#endpoints[this.#index % this.#endpoints.length] as Endpoint;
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

  /**
   * Null closes the socket. A change reconnects from the cursor, since no wire confirms a filter update. A change of
   * listed accounts need not: a new one's past is read from its PDS.
   */
  want(interest: Interest | null, endpoints = this.#endpoints): void {
    const [before, { url, wire }] = [this.#interest, this.endpoint];
    this.#interest = interest;
    if (!interest) {
      this.#close();
      this.room?.clear();
      this.#downSinceMs = null;
      return;
    }
    this.#endpoints = endpoints;
    const fixed = (given: Interest) => JSON.stringify({ ...given, listed: given.listed && true });
    const isFiltered = this.endpoint.wire.startsWith('jetstream');
    if (!before || url !== this.endpoint.url || (isFiltered && fixed(interest) !== fixed(before))) this.reconnect();
    else if (String(interest.listed) !== String(before.listed) && !this.#isSounding) this.#update(wire, interest);
  }

  reconnect(): void {
    this.#close();
    this.room?.clear();
    this.#retryMs = 0;
    this.check();
  }

  #update(wire: WireName, interest: Interest): void {
    const message = WIRES[wire].update?.(interest);
    if (message && this.#socket?.isOpen) this.#socket.send(message);
    else if (message && this.#socket) this.reconnect();
  }

  /** Does whatever is due. Safe to call at any time. */
  check(): void {
    const nowMs = Date.now();
    const interest = this.#interest;
    // The cursor for a new socket is known only when the frames of the last have been read.
    if (!interest || (!this.#socket && this.room?.isEmpty === false)) return;
    if (!this.#socket && nowMs >= this.#retryMs) this.#open(interest, { isRoutine: false });
    const ending = this.#socket && this.#reader.review(nowMs);
    const patienceMs = this.#patienceMs();
    const maySound =
      this.endpoint.wire.startsWith('jetstream') && isNarrow(interest) && !this.#isSounding && !this.#probe;
    if (ending) this.room?.clear();
    if (ending) this.#ended(ending);
    else if (!this.#socket) this.#timer.by(this.#retryMs);
    else if (nowMs < this.#heardMs + patienceMs) {
      this.#timer.by(Math.min(this.#heardMs + patienceMs, this.#reader.reviewMs(nowMs)));
    } else if (!this.#socket.isOpen) this.#ended({ reason: 'did not answer the handshake' }, true);
    else if (maySound) this.#sound(interest);
    else this.#stalled(stallTimeoutMs(this.#stallMs, this.#silences));
  }

  #patienceMs(): number {
    if (!this.#socket?.isOpen) return Math.min(HANDSHAKE_TIMEOUT_MS, Math.max(2000, this.#stallMs));
    return this.#isSounding ? Math.min(SOUNDING_MS, this.#stallMs) : stallTimeoutMs(this.#stallMs, this.#silences);
  }

  /** Asks for one frame of the whole network, which shows that the host is alive and brings the cursor up to date. */
  #sound(interest: Interest): void {
    const { endpoint } = this;
    const { progress } = this.#reader;
    const everything = WIRES[endpoint.wire].update?.(EVERYTHING);
    if (everything) this.#socket?.send(everything);
    else {
      this.#close();
      const from = progress.resumesBySeq(endpoint) ? progress.position : null;
      this.#connect(EVERYTHING, from ? probeCursor(from, Date.now()) : undefined, undefined, (data) => {
        const probe = probeIn(data);
        if (!probe) return;
        this.#progressed = true;
        this.#close();
        this.#open(including(interest, probe.did, probe.collection), { isRoutine: true });
        this.#probe = probe;
      });
    }
    this.#isSounding = true;
    this.#heardMs = Date.now();
    this.check();
  }

  #stalled(patienceMs: number): void {
    this.#log.add('connection', `${this.endpoint.host} was silent for ${duration(patienceMs)}; reconnecting.`);
    this.#close();
    if (this.room?.isEmpty === false) return;
    this.#reader.progress.wasQuiet(this.endpoint, this.#openedMs);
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

  #open(interest: Interest, { isRoutine }: { isRoutine: boolean }): void {
    const { host } = this.endpoint;
    const cursor = this.#reader.begin(this.endpoint, this.#wasRefused);
    const news = `Connected to ${host}, ${cursor === undefined ? 'live' : `at ${cursor}`}.`;
    this.#connect(interest, cursor, isRoutine ? undefined : news, (data, nowMs) => this.#read(data, nowMs));
  }

  #connect(
    interest: Interest,
    cursor: number | undefined,
    news: string | undefined,
    onMessage: SocketListener['onMessage'],
  ): void {
    const { query, hello } = WIRES[this.endpoint.wire].request(interest);
    const url = new URL(this.endpoint.url);
    for (const [name, value] of query) url.searchParams.append(name, value);
    if (cursor !== undefined) url.searchParams.set('cursor', String(cursor));
    this.#heardMs = Date.now();
    this.#progressed = false;
    this.#wasRefused = true;
    this.#downSinceMs ??= this.#heardMs;
    this.#socket = new Socket(url.href, hello, {
      onOpen: () => {
        this.#openedMs = Date.now();
        this.#heardMs = this.#openedMs;
        this.#wasRefused = false;
        if (news) this.#log.add('connection', news);
        this.check();
      },
      onMessage,
      onEnd: (ending) => this.#ended(ending),
    });
    this.#timer.by(this.#heardMs + this.#patienceMs());
  }

  #read(data: string | ArrayBuffer, nowMs: number): void {
    const interest = this.#interest;
    this.#heardMs = nowMs;
    this.frames++;
    if (this.#isSounding && interest) this.#socket?.send(WIRES[this.endpoint.wire].update?.(interest) ?? '');
    this.#isSounding = false;
    const frame = this.#reader.decode(this.endpoint.wire, data);
    // What a replay repeats is not verified: it may be a labeler's whole past, under a key that is long gone.
    if (!this.room || (this.room.isEmpty && this.#reader.progress.isReplayed(frame, nowMs))) this.#take(frame, nowMs);
    else this.room.add(frame, typeof data === 'string' ? data.length : data.byteLength, nowMs);
    if (this.room?.isFull) this.#close();
  }

  #take(frame: Frame, nowMs: number): void {
    const outcome = this.#reader.read(frame, nowMs);
    this.#timer.by(this.#reader.reviewMs(nowMs));
    if (typeof outcome === 'object') {
      this.room?.clear();
      this.#ended(outcome);
    }
    if (outcome !== 'progress') return;
    this.#progressed = true;
    this.#silences = 0;
    const { position } = this.#reader.progress;
    if (!this.#probe || !this.#interest || (position?.seq ?? -1) < this.#probe.seq) return;
    // The probe's account may be a busy one.
    this.#close();
    this.#open(this.#interest, { isRoutine: true });
  }

  #close(): void {
    if (this.#isWorking(Date.now())) {
      this.#failures = 0;
      this.#downSinceMs = null;
    }
    this.#socket?.close();
    this.#socket = undefined;
    this.#isSounding = false;
    this.#probe = undefined;
    this.#timer.clear();
  }

  /** A host that was working gets the next try too: staying keeps the rewind short and the sequence number good. */
  #ended({ reason, errorName, waitMs = 0, isBroken }: Ending, moveOn = isBroken || !this.#isWorking(Date.now())): void {
    const nowMs = Date.now();
    const failures = this.#failures;
    this.lastError = plainLine(`${this.endpoint.host} ${reason}`, 200);
    // A proxy may close an idle socket before it counts as stalled.
    if (this.#socket?.isOpen && nowMs - this.#heardMs >= STABLE_MS && this.room?.isEmpty !== false)
      this.#reader.progress.searchEnded();
    this.#close();
    if (isBroken) this.#failures = failures;
    if (!this.#interest) return;
    this.#log.add('connection', this.lastError);
    const cursorChanged = errorName !== undefined && this.#reader.progress.refused(this.endpoint, errorName);
    if (moveOn && !cursorChanged) this.#index++;
    // One host's Retry-After is no reason to keep the others waiting.
    const askedMs = this.#endpoints.length === 1 ? waitMs : 0;
    this.#retryMs = nowMs + Math.max(askedMs, reconnectDelayMs(this.#failures++, Math.random()));
    this.#downSinceMs ??= nowMs;
    this.reconnects++;
    this.check();
  }
}
