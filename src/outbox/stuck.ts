import type { Gate } from './order.ts';

/** Positions in a line between which every event waits for one of these marks. */
export interface Stretch {
  from: number;
  to: number;
  marks: Set<string>;
}

/**
 * Where a line was found to hold only events that must wait, so that they are not read again at every departure.
 * It is only a short cut: after a restart it is empty, and fills as the line is read.
 */
export class Stuck {
  #stretches: Stretch[] = [];

  /** The stretch to pass over from this position, if its marks are all still held. */
  at(position: number, gate: Gate): Stretch | undefined {
    const stretch = this.#stretches.find(({ from, to }) => from <= position && position <= to);
    if (!stretch || stretch.marks.values().every((mark) => gate.isHeld(mark))) return stretch;
    // The rest is kept: a busy account is held again as soon as its next flight leaves.
    stretch.from = position + 1;
    this.#stretches = this.#stretches.filter(({ from, to }) => from <= to);
    return undefined;
  }

  /** `before` is the stretch that ends at the pack before this one, if any does. */
  add(position: number, marks: Set<string>, before: Stretch | undefined): Stretch {
    if (before && marks.isSubsetOf(before.marks)) return Object.assign(before, { to: position });
    const stretch = { from: position, to: position, marks };
    this.#stretches.push(stretch);
    return stretch;
  }

  /** For a position that events have come back to. */
  reopen(position: number): void {
    this.#stretches = this.#stretches
      .flatMap((stretch) => [
        { ...stretch, to: Math.min(stretch.to, position - 1) },
        { ...stretch, from: Math.max(stretch.from, position + 1) },
      ])
      .filter(({ from, to }) => from <= to);
  }
}
