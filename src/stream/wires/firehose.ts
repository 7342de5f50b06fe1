import { isValidDid, isValidNsid, isValidRecordKey, isValidTid } from '@atproto/syntax';
import { Blocks } from '../../atproto/blocks.ts';
import { bytesIn, decodeFirst, decodeWhole, isLink } from '../../atproto/cbor.ts';
import { recordJson } from '../../atproto/record-json.ts';
import { messageOf } from '../../base/errors.ts';
import { isObject, type JsonObject, stringOr } from '../../base/json.ts';
import { plainLine } from '../../base/plain.ts';
import { OPERATIONS, type Operation, type StreamEvent } from '../../events/event.ts';
import { type Frame, malformedFrame } from '../../events/frame.ts';
import { readV1 } from '../../events/v1-event.ts';
import { commitText, envelope, microseconds } from '../../events/v1-text.ts';
import { type DecodeContext, noticeFrame, type Wire } from './wire.ts';

// The protocol's own limits.
const MAX_FRAME_BYTES = 5_000_000;
const MAX_BLOCKS_BYTES = 2_000_000;
const MAX_SYNC_BLOCKS_BYTES = 10_000;
const MAX_OPERATIONS = 200;

function readCommit(body: JsonObject, timeUs: number, context: DecodeContext): Frame {
  const { repo: did, rev, ops } = body;
  const blocks = bytesIn(body.blocks);
  if (typeof did !== 'string' || typeof rev !== 'string' || !Array.isArray(ops) || !blocks) {
    return malformedFrame('a commit without a repo, rev, ops or blocks');
  }
  if (ops.length > MAX_OPERATIONS || blocks.length > MAX_BLOCKS_BYTES) {
    return malformedFrame(`commit ${rev} of ${did}, which is past the limit of 200 operations or 2 MB of blocks`);
  }
  const found = new Blocks(blocks);
  const signed = { did, rev, since: stringOr(body.since), car: blocks, damaged: [] as string[] };
  const frame = { timeUs, signed, events: [] as StreamEvent[], skipped: 0, malformed: [] as string[] };
  // Every operation may name the same large block, so the output is bounded apart from the input.
  let recordBytes = 0;
  for (const op of ops) {
    const { path, action, cid } = isObject(op) ? op : ({} as JsonObject);
    const [collection = '', rkey = '', extra] = stringOr(path).split('/');
    const operation = action as Operation;
    try {
      if (!OPERATIONS.includes(operation) || !rkey || extra !== undefined) throw new Error('bad action or path');
      if (!context.mayTake(did, collection, operation)) {
        frame.skipped++;
        continue;
      }
      if (!isValidDid(did) || !isValidTid(rev)) throw new Error('bad repo or rev');
      if (!isValidNsid(collection) || !isValidRecordKey(rkey)) throw new Error('bad collection or record key');
      let content = {};
      if (operation !== 'delete') {
        if (!isLink(cid)) throw new Error('it has no CID');
        const block = found.get(cid.bytes);
        recordBytes += block.length;
        if (recordBytes > MAX_FRAME_BYTES) throw new Error('the records of its commit come to more than 5 MB');
        const recordText = recordJson(decodeWhole(block));
        if (!recordText.startsWith('{')) throw new Error('its record is not a map');
        content = { recordText, cid: cid.$link };
      }
      frame.events.push(...readV1(commitText({ did, timeUs, rev, operation, collection, rkey, ...content })).events);
    } catch (error) {
      if (isValidDid(did) && isValidNsid(collection) && isValidRecordKey(rkey))
        signed.damaged.push(`${collection}/${rkey}`);
      frame.malformed.push(`the operation on at://${did}/${plainLine(stringOr(path), 900)}: ${messageOf(error)}`);
    }
  }
  return frame;
}

function readAccountEvent(kind: string, body: JsonObject, timeUs: number): Frame {
  if (!isValidDid(body.did)) return malformedFrame(`a ${kind} event without a valid did`);
  if ((bytesIn(body.blocks)?.length ?? 0) > MAX_SYNC_BLOCKS_BYTES) {
    return malformedFrame(`the sync of ${body.did}, which is past the limit of 10,000 bytes of blocks`);
  }
  const frame = readV1(envelope(body.did, timeUs, kind, recordJson(body)));
  if (kind === 'sync')
    frame.signed = { did: body.did, rev: stringOr(body.rev), car: bytesIn(body.blocks) ?? new Uint8Array() };
  return frame;
}

/** The framing that a labeler's stream shares. `read` gets each message that is no notice. */
export const framedWire = (read: (type: unknown, body: JsonObject, context: DecodeContext) => Frame): Wire => ({
  request: () => ({ query: new URLSearchParams() }),
  decode(data, context) {
    if (typeof data === 'string') return malformedFrame('a text frame');
    if (data.byteLength > MAX_FRAME_BYTES) return malformedFrame('a frame past the limit of 5 MB');
    const [header, rest] = decodeFirst(new Uint8Array(data));
    const body = decodeWhole(rest);
    if (!isObject(header) || !isObject(body)) return malformedFrame('a frame that is not two maps');
    if (header.op === -1) return noticeFrame(body.error, body.message, true);
    if (header.op !== 1) return { timeUs: 0, events: [] };
    if (header.t === '#info') return noticeFrame(body.name, body.message, false);
    const frame = read(header.t, body, context);
    if (Number.isSafeInteger(body.seq)) frame.seq = Number(body.seq);
    if (frame.events.length > 0) frame.data = data;
    return frame;
  },
});

export const firehose = framedWire((type, body, context) => {
  const timeUs = microseconds(body.time);
  const eventUs = timeUs || Date.now() * 1000;
  let frame: Frame = { timeUs, events: [], skipped: 1 };
  if (type === '#commit') frame = readCommit(body, eventUs, context);
  else if (type === '#identity' || type === '#account' || type === '#sync')
    frame = readAccountEvent(type.slice(1), body, eventUs);
  frame.timeUs = timeUs;
  return frame;
});
