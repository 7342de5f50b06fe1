import type { Operation } from './event.ts';

interface EventBase {
  did: string;
  /** Unix microseconds. Neither unique nor ordered. */
  time_us: number;
  /** Set on records that existed before: those of a backfill job, or of an upstream resync. */
  backfill?: true;
  /** This and the next come with `include`, and are null if there is none or it could not be had in time. */
  author?: { handle: string | null; displayName: string | null } | null;
  subject?: { uri: string; cid: string | null; record: Record<string, unknown> } | null;
}

export interface CommitEvent extends EventBase {
  kind: 'commit';
  commit: {
    /** Absent on the events of a backfill job. */
    rev?: string;
    operation: Operation;
    collection: string;
    rkey: string;
    /** Absent on a delete. Written by a stranger: any field may be missing or of the wrong type. */
    record?: Record<string, unknown>;
    cid?: string;
  };
}

export interface IdentityEvent extends EventBase {
  kind: 'identity';
  identity: { did: string; seq: number; time: string; handle?: string };
}

export interface AccountEvent extends EventBase {
  kind: 'account';
  account: { did: string; seq: number; time: string; active: boolean; status?: string };
}

export interface SyncEvent extends EventBase {
  kind: 'sync';
  sync: { did: string; seq: number; time: string; rev: string };
}

export interface LabelEvent extends EventBase {
  kind: 'label';
  /** `did` is the labelled account, and `src` the labeler. With `neg` it takes an earlier label back. */
  label: { src: string; uri: string; cid?: string; val: string; neg?: boolean; cts: string; exp?: string };
}

/** The body of a webhook request. */
export type JetstreamEvent = CommitEvent | IdentityEvent | AccountEvent | SyncEvent | LabelEvent;

/** The body of a webhook request when the batch size is above 1. */
export interface EventBatch {
  events: (JetstreamEvent & { id: string })[];
}
