/** Writes Jetstream v1 events for the sources that do not send them, with members in the order that v1 uses. */

export interface CommitParts {
  did: string;
  timeUs: number;
  rev?: string;
  operation: string;
  collection: string;
  rkey: string;
  /** JSON text, which goes in untouched. */
  recordText?: string;
  cid?: string;
  backfill?: boolean;
}

export const envelope = (did: string, timeUs: number, kind: string, bodyText: string, backfill = false): string =>
  `{"did":${JSON.stringify(did)},"time_us":${timeUs},"kind":"${kind}","${kind}":${bodyText}${backfill ? ',"backfill":true' : ''}}`;

export function commitText(parts: CommitParts): string {
  const { rev, operation, collection, rkey, recordText, cid } = parts;
  const head = JSON.stringify({ rev, operation, collection, rkey }).slice(0, -1);
  const record = recordText === undefined ? '' : `,"record":${recordText}`;
  const tail = cid === undefined ? '' : `,"cid":${JSON.stringify(cid)}`;
  return envelope(parts.did, parts.timeUs, 'commit', `${head}${record}${tail}}`, parts.backfill);
}

/** Unix microseconds of an RFC 3339 time, or 0. `Date.parse` alone would drop the last three digits. */
export function microseconds(time: unknown): number {
  if (typeof time !== 'string') return 0;
  const us = Date.parse(time) * 1000 + Number((/\.\d{3}(\d{1,3})/.exec(time)?.[1] ?? '').padEnd(3, '0'));
  return Number.isSafeInteger(us) && us > 0 ? us : 0;
}

/** Unix microseconds of a rev: its first eleven digits, in base 32. 0 for what is no rev. */
export function tidUs(rev: string): number {
  let us = 0;
  for (let at = 0; at < 11 && rev.length === 13; at++) {
    const code = rev.charCodeAt(at);
    us = us * 32 + (code > 96 ? code - 91 : code - 50);
  }
  return us;
}

const BASE32 = '234567abcdefghijklmnopqrstuvwxyz';

/** A timestamp identifier, as revs and record keys are. */
export function tid(count: number): string {
  let text = '';
  for (let rest = count; text.length < 11; rest = Math.floor(rest / 32)) text = BASE32[rest % 32] + text;
  return `${text}22`;
}
