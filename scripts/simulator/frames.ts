import { writeCarStream } from '@atcute/car';
import { encode, toBytes } from '@atcute/cbor';
import { CODEC_DCBOR, createSync, toCidLink } from '@atcute/cid';
import { textAt } from '../../src/base/json-span.ts';
import type { JetstreamEvent } from '../../src/events/payloads.ts';
import { seeded } from './random.ts';

/** One Jetstream v1 event, as the other two wires send it. */

const V2_TYPE = 'network.bsky.jetstream.subscribeEvents';

const preciseTime = (timeUs: number) =>
  new Date(Math.floor(timeUs / 1000)).toISOString().replace('Z', `${String(timeUs % 1000).padStart(3, '0')}Z`);

export const v2Info = (name: string): string =>
  JSON.stringify({ $type: 'message', payload: { $type: `${V2_TYPE}#info`, name } });

export function v2Frame(text: string, seq: number): string {
  const { did, time_us, kind }: JetstreamEvent = JSON.parse(text);
  const head = JSON.stringify({ $type: `${V2_TYPE}#${kind}`, seq, did, time: preciseTime(time_us) }).slice(0, -1);
  const body = textAt(text, [kind]) ?? '{}';
  return `{"$type":"message","payload":${head},${kind === 'commit' ? body.slice(1) : `"${kind}":${body}}`}}`;
}

export const binaryFrame = (header: object, body: object): Buffer => Buffer.concat([encode(header), encode(body)]);

/** A map with its keys in the order given, as Jetstream's test relay writes its headers. */
export const mapInOrder = (...entries: [string, unknown][]): Buffer =>
  Buffer.concat([Uint8Array.of(0xa0 + entries.length), ...entries.flat().map((part) => encode(part))]);

const blockOf = (data: Uint8Array) => ({ cid: createSync(CODEC_DCBOR, data), data });

/** Stand-ins for the signed commit and the tree nodes, which make up most of a real frame. */
const random = seeded(1);
const TREE_BLOCKS = Array.from({ length: 9 }, () => blockOf(encode({ e: toBytes(random.bytes(490)) })));

export interface FrameOperation {
  action: string;
  path: string;
  /** The record as CBOR. A delete has none. */
  block?: Uint8Array;
}

export async function commitFrame(
  commit: { seq: number; repo: string; rev: string; timeUs: number },
  operations: FrameOperation[],
): Promise<Buffer> {
  const { timeUs, ...fields } = commit;
  const records = operations.map(({ block }) => block && blockOf(block));
  const blocks = [...TREE_BLOCKS, ...records].filter((block) => block !== undefined);
  const roots = blocks.slice(0, 1).map(({ cid }) => toCidLink(cid));
  const car: Uint8Array[] = [];
  const entries = blocks.map(({ cid, data }) => ({ cid: cid.bytes, data }));
  for await (const chunk of writeCarStream(roots, entries)) car.push(chunk);
  const ops = operations.map(({ action, path }, index) => {
    const record = records[index];
    return { action, path, cid: record ? toCidLink(record.cid) : null };
  });
  const rest = { commit: roots[0], prevData: roots[0], since: commit.rev, blobs: [], rebase: false, tooBig: false };
  const body = { ...fields, ...rest, ops, time: preciseTime(timeUs), blocks: toBytes(Buffer.concat(car)) };
  return binaryFrame({ op: 1, t: '#commit' }, body);
}

export async function firehoseFrame(text: string, seq: number): Promise<Buffer> {
  const event: JetstreamEvent = JSON.parse(text);
  if (event.kind !== 'commit') {
    return binaryFrame({ op: 1, t: `#${event.kind}` }, { ...Reflect.get(event, event.kind), seq });
  }
  const { rev = '', operation, collection, rkey, record } = event.commit;
  return commitFrame({ seq, repo: event.did, rev, timeUs: event.time_us }, [
    { action: operation, path: `${collection}/${rkey}`, block: record && encode(record) },
  ]);
}
