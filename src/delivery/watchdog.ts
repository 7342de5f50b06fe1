/**
 * Times out one request after another. With a quick receiver, a timer and a signal for each request would take
 * about 7% of the consumer's time, so both are kept until they fire.
 */
export class Watchdog {
  #abort = new AbortController();
  #dueMs = Number.POSITIVE_INFINITY;
  #timer: { handle: ReturnType<typeof setTimeout>; atMs: number } | undefined;

  /** The signal aborts after this long, unless `start` or `rest` is called before then. */
  start(ms: number): AbortSignal {
    this.#dueMs = performance.now() + ms;
    if (!this.#timer || this.#timer.atMs > this.#dueMs) this.#arm();
    return this.#abort.signal;
  }

  rest(): void {
    this.#dueMs = Number.POSITIVE_INFINITY;
  }

  close(): void {
    if (this.#timer) clearTimeout(this.#timer.handle);
    this.#timer = undefined;
  }

  #arm(): void {
    this.close();
    const atMs = this.#dueMs;
    const handle = setTimeout(() => {
      this.#timer = undefined;
      if (this.#dueMs === atMs) {
        this.#abort.abort();
        this.#abort = new AbortController();
      } else if (Number.isFinite(this.#dueMs)) this.#arm();
    }, atMs - performance.now());
    this.#timer = { handle, atMs };
  }
}
