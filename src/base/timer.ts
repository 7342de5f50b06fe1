import { logLine } from './console.ts';
import { messageOf } from './errors.ts';

/** A one-shot timer that keeps the earliest time asked of it, and never fires once `signal` has aborted. */
export class Timer {
  readonly #signal: AbortSignal;
  readonly #run: () => void;
  #handle: ReturnType<typeof setTimeout> | undefined;
  #atMs = Number.POSITIVE_INFINITY;

  constructor(signal: AbortSignal, run: () => void) {
    this.#signal = signal;
    this.#run = run;
    signal.addEventListener('abort', () => this.clear());
  }

  by(atMs: number): void {
    if (atMs >= this.#atMs || this.#signal.aborted) return;
    this.clear();
    this.#atMs = atMs;
    this.#handle = setTimeout(() => this.#fire(), Math.max(0, atMs - Date.now()));
  }

  clear(): void {
    if (this.#handle !== undefined) clearTimeout(this.#handle);
    this.#handle = undefined;
    this.#atMs = Number.POSITIVE_INFINITY;
  }

  #fire(): void {
    this.clear();
    try {
      this.#run();
    } catch (error) {
      // The alarm repeats every timer's work, so a throw here costs time and nothing else.
      logLine('error', 'timer', messageOf(error));
    }
  }
}

/** Rejects if `work` takes longer than `ms`. The work itself goes on. */
export async function within<T>(ms: number, work: Promise<T>): Promise<T> {
  const late = Promise.withResolvers<never>();
  const handle = setTimeout(() => late.reject(new Error(`no answer within ${ms / 1000} s`)), ms);
  try {
    return await Promise.race([work, late.promise]);
  } finally {
    clearTimeout(handle);
  }
}
