import { randomBytes } from 'node:crypto';
import { accountDid, cidOf } from '../../src/cli/simulator/traffic.ts';
import { tid } from '../../src/events/v1-text.ts';

export const POST = 'app.bsky.feed.post';
export const LIKE = 'app.bsky.feed.like';
export const [ALICE, BOB, CAROL] = [1, 2, 3].map(accountDid);

let count = 0;
let lastUs = 0;

/** Now, and later than the time before. */
export function nextUs() {
  lastUs = Math.max(lastUs + 1, Date.now() * 1000);
  return lastUs;
}

/** A distinct Jetstream v1 commit. `recordText` goes in as it is. */
export function commit({ did = ALICE, collection = POST, operation = 'create', timeUs = nextUs(), ...given } = {}) {
  const key = tid(1.7e15 + count++);
  const { rev = key, rkey = key, text = `post ${count}` } = given;
  const record = given.record ?? { $type: collection, createdAt: '2026-01-01T00:00:00.000Z', text };
  const head = JSON.stringify({ rev, operation, collection, rkey }).slice(0, -1);
  const content =
    operation === 'delete' ? '' : `,"record":${given.recordText ?? JSON.stringify(record)},"cid":"${cidOf(record)}"`;
  return `{"did":"${did}","time_us":${timeUs},"kind":"commit","commit":${head}${content}}}`;
}

export const commits = (length, options) => Array.from({ length }, () => commit(options));

export function accountEvent(kind, did, fields = {}) {
  const timeUs = nextUs();
  const body = { did, seq: ++count, time: new Date(timeUs / 1000 + count).toISOString(), ...fields };
  return JSON.stringify({ did, time_us: timeUs, kind, [kind]: body });
}

/** Text that takes about so many bytes even when it is compressed. */
export const noise = (bytes) => randomBytes(bytes).toString('base64');

export const textOf = (body) => JSON.parse(body).commit?.record?.text;
export const withoutTime = (text) => text.replace(/"time_us":\d+,/, '');
