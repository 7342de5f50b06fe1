/** Far enough apart that a flush or a slice more or less does not decide. */
const SPACING_MS = 20_000;
const RECENT_MS = 70_000;
const FAR_BEHIND_MS = 120_000;
const BEHIND_MS = 30_000;

interface Mark {
  atMs: number;
  /** Events that are not yet delivered. Copies count, since a live event may have to follow them. */
  backlog: number;
  /** How long the oldest has waited that waits for nothing but its turn. */
  waitedMs: number;
}

/** Tells a subscription that is falling behind from one that is catching up. */
export class Trend {
  #older: Mark | undefined;
  #newer: Mark | undefined;

  /** Takes note of the present, and says whether events have waited long in a backlog that is not shrinking. */
  isFallingBehind(now: Mark): boolean {
    if (!this.#newer || now.atMs - this.#newer.atMs >= SPACING_MS) [this.#older, this.#newer] = [this.#newer, now];
    const before = this.#older;
    if (!before || now.waitedMs <= FAR_BEHIND_MS || now.backlog < before.backlog) return false;
    // Events that a retry held back are old when their turn comes, and gone a moment later.
    return before.waitedMs > BEHIND_MS || now.atMs - before.atMs > RECENT_MS;
  }
}
