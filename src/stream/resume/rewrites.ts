import type { StreamEvent } from '../../events/event.ts';

export type Write = Pick<StreamEvent, 'did' | 'version' | 'collection' | 'rkey' | 'operation' | 'cid' | 'turn'>;

const MAX_OPERATIONS = 200;

/**
 * Numbers the writes of one record within a commit, which may create it, delete it and create it again. So each has its
 * own id.
 */
export class Rewrites {
  /** What has been read of the latest commit. Saved with the cursor, which on v2 can stand inside one. */
  writes: Write[];

  constructor(writes: Write[] = []) {
    this.writes = writes;
  }

  number(event: StreamEvent): void {
    const { did, version, collection, rkey, operation, cid } = event;
    if (event.kind !== 'commit' || event.backfill) return;
    const [first] = this.writes;
    const write: Write = { did, version, collection, rkey, operation, cid, turn: event.turn };
    if (first?.version !== version || first.did !== did) {
      this.writes = [write];
      return;
    }
    const earlier = this.writes.filter((other) => other.rkey === rkey && other.collection === collection);
    const last = earlier.at(-1);
    if (last?.operation === operation && last.cid === cid) {
      event.turn = last.turn;
      return;
    }
    event.turn = write.turn = earlier.filter((other) => other.operation === operation).length;
    if (this.writes.push(write) > MAX_OPERATIONS) this.writes.shift();
  }
}
