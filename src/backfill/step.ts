import type { LookupError } from '../atproto/get.ts';

/** One request of a backfill job. */
export type Step =
  | {
      type: 'discover';
      collection: string;
      cursor?: string /** The host is a PDS, which lists all of its accounts. */;
      all?: boolean;
    }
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
  | { type: 'accounts'; dids: string[]; cursor?: string; all?: boolean }
  | { type: 'pds'; pds: string }
  | { type: 'collections'; collections: string[] }
  | { type: 'records'; records: ListedRecord[]; unreadable: number; cursor?: string };

export type StepResult = (Found | { type: 'error'; kind: LookupError['kind']; reason: string }) & {
  /** How long the host wants to be left alone. */
  waitMs?: number;
};

/** The two hosts that the operator chose. */
export const [RELAY, DIRECTORY] = ['the relay', 'the PLC directory'];

/** What a step's requests are counted against. */
export function hostOf(step: Step): string {
  if ('pds' in step) return step.pds;
  if (step.type === 'discover') return RELAY;
  return step.did.startsWith('did:web:') ? `https://${step.did.slice('did:web:'.length).toLowerCase()}` : DIRECTORY;
}
