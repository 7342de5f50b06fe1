import type { LookupError } from '../atproto/get.ts';

/** One request of a backfill job. */
export type Step =
  | { type: 'discover'; collection: string; cursor?: string }
  | { type: 'resolve'; did: string }
  | { type: 'describe'; did: string; pds: string }
  | { type: 'page'; did: string; pds: string; collection: string; cursor?: string; limit: number };

export interface ListedRecord {
  rkey: string;
  cid: string;
  /** The record as the PDS wrote it. */
  text: string;
}

export type Found =
  | { type: 'accounts'; dids: string[]; cursor?: string }
  | { type: 'pds'; pds: string }
  | { type: 'collections'; collections: string[] }
  | { type: 'records'; records: ListedRecord[]; unreadable: number; cursor?: string };

export type StepResult = (Found | { type: 'error'; kind: LookupError['kind']; reason: string }) & {
  /** How long the host wants to be left alone. */
  waitMs?: number;
};

/** What a step's requests are counted against. */
export const hostOf = (step: Step): string => ('pds' in step ? step.pds : step.type);
