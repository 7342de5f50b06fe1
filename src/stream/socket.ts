import { readUpTo } from '../base/body.ts';
import { logLine } from '../base/console.ts';
import { messageOf } from '../base/errors.ts';
import { dig, stringOr, tryParse } from '../base/json.ts';
import { plainLine } from '../base/plain.ts';
import { retryAfterMs } from '../base/retry-after.ts';
import { Timer } from '../base/timer.ts';

/**
 * Messages that come together are handed on in a run, of at most this many bytes or characters. The runtime's work for
 * each message empties the processor's caches, so one at a time they take up to a third longer.
 */
const RUN_LENGTH = 200_000;

export interface Ending {
  reason: string;
  /** The XRPC error name of a refused handshake. */
  errorName?: string;
  waitMs?: number;
  /** The host is no use, however long it has been sending. */
  isBroken?: boolean;
}

export interface SocketListener {
  onOpen(): void;
  onMessage(data: string | ArrayBuffer, nowMs: number): void;
  onEnd(ending: Ending): void;
}

/** One attempt at a WebSocket. It reports its end once, and reports nothing after `close`. */
export class Socket {
  readonly #handshake = new AbortController();
  #listener: SocketListener | undefined;
  #socket: WebSocket | undefined;
  #run: (string | ArrayBuffer)[] = [];
  #runLength = 0;
  readonly #runTimer = new Timer(this.#handshake.signal, () => this.#handOn());

  constructor(url: string, hello: string | undefined, listener: SocketListener) {
    this.#listener = listener;
    this.#open(url, hello).catch((error) => this.#end({ reason: `could not connect: ${messageOf(error)}` }));
  }

  get isOpen(): boolean {
    return this.#socket !== undefined;
  }

  send(text: string): void {
    try {
      this.#socket?.send(text);
    } catch {
      // It is closing, and will report that.
    }
  }

  close(): void {
    this.#listener = undefined;
    try {
      if (this.#socket) this.#socket.close(1000);
      else this.#handshake.abort();
    } catch {
      // The peer closed it first.
    }
  }

  /** Uses `fetch`, because `new WebSocket` hides the body of a refusal. */
  async #open(url: string, hello: string | undefined): Promise<void> {
    const response = await fetch(url.replace(/^ws/, 'http'), {
      headers: { Upgrade: 'websocket' },
      redirect: 'manual',
      signal: this.#handshake.signal,
    });
    const socket = response.webSocket;
    if (!socket) {
      const errorName = plainLine(stringOr(dig(tryParse((await readUpTo(response.body, 2000)).text), 'error')), 60);
      return this.#end({
        reason: `refused the handshake with HTTP ${response.status} ${errorName}`.trim(),
        errorName,
        waitMs: retryAfterMs(response.headers.get('retry-after'), Date.now()),
      });
    }
    // The default is Blob, which can only be read by awaiting.
    socket.binaryType = 'arraybuffer';
    socket.addEventListener('message', (event) => this.#gather(event.data));
    // Depending on how it ends, the runtime fires either of these, or both.
    socket.addEventListener('close', (event) => this.#end({ reason: `closed the socket with code ${event.code}` }));
    socket.addEventListener('error', () => this.#end({ reason: 'broke the socket' }));
    socket.accept();
    this.#socket = socket;
    if (!this.#listener) return this.close();
    if (hello) socket.send(hello);
    this.#listener.onOpen();
  }

  #gather(data: string | ArrayBuffer): void {
    this.#run.push(data);
    this.#runLength += typeof data === 'string' ? data.length : data.byteLength;
    if (this.#runLength >= RUN_LENGTH) this.#handOn();
    else this.#runTimer.by(0);
  }

  #handOn(): void {
    this.#runTimer.clear();
    const [run, nowMs] = [this.#run, Date.now()];
    [this.#run, this.#runLength] = [[], 0];
    try {
      for (const data of run) this.#listener?.onMessage(data, nowMs);
    } catch (error) {
      // A later message would move the cursor past the rest of this run.
      this.#end({ reason: `sent a message that could not be handled: ${messageOf(error)}` });
    }
  }

  #end(ending: Ending): void {
    this.#handOn();
    const listener = this.#listener;
    this.close();
    try {
      listener?.onEnd(ending);
    } catch (error) {
      // Its log entry could not be stored. That has ended the bridge, and the alarm starts another.
      logLine('error', 'socket', messageOf(error));
    }
  }
}
