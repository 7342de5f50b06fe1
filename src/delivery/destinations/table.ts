import { isRequestLimit, messageOf } from '../../base/errors.ts';
import { stringOr, tryParse } from '../../base/json.ts';
import { children, type Span, stringIn } from '../../base/json-span.ts';
import { isoTime } from '../../base/plain.ts';
import { fromUtf8 } from '../../base/utf8.ts';
import { processorOf } from '../../object/stub.ts';
import type { Entry } from '../../outbox/packs/pack.ts';
import { tableAddressOf } from '../../subscriptions/traits.ts';
import { DatabaseOutage, RowRefused } from '../../table/errors.ts';
import { linksIn } from '../../table/links.ts';
import type { Change } from '../../table/table.ts';
import type { Sender } from './destination.ts';

let last = { ms: 0, text: '' };

/** Most of a batch's times share their millisecond. */
function microsecondTime(us: number): string {
  const ms = Math.floor(us / 1000);
  if (ms !== last.ms) last = { ms, text: isoTime(ms).slice(0, -1) };
  return `${last.text}${String(us % 1000).padStart(3, '0')}Z`;
}

const NOTHING: Span = { start: 0, end: 0 };

/** Of repeated keys the last one counts, as in `JSON.parse`. */
function membersOf(text: string, parent: Span) {
  const members = children(text, parent);
  const span = (name: string) => members.findLast(({ key }) => key === name) ?? NOTHING;
  return {
    span,
    text: (name: string) => text.slice(span(name).start, span(name).end),
    string: (name: string) => (span(name) === NOTHING ? '' : stringOr(stringIn(text, span(name)))),
  };
}

/** An event that was stored while the subscription had another destination may be no commit, and has no serial. */
function changeOf({ body, serial, storedMs }: Entry, hasLinks: boolean): Change | [] {
  const whole = fromUtf8(body);
  const event = membersOf(whole, { start: 0, end: whole.length });
  if (event.string('kind') !== 'commit') return [];
  const [did, commit] = [event.string('did'), membersOf(whole, event.span('commit'))];
  const field = commit.string;
  const text = commit.text('record') || 'null';
  const [collection, rkey] = [field('collection'), field('rkey')];
  const version =
    field('operation') === 'delete'
      ? null
      : {
          cid: field('cid'),
          text,
          links: hasLinks ? linksIn(tryParse(text)) : [],
        };
  return {
    uri: `at://${did}/${collection}/${rkey}`,
    did,
    collection,
    rkey,
    rev: field('rev') || null,
    version,
    isRepair: event.text('backfill') === 'true',
    indexedAt: microsecondTime(serial ?? storedMs * 1000),
  };
}

/** A test makes and checks the tables, and writes no row. */
export const writeTable: Sender<'table'> = async (destination, batch, { env, tables, timeoutMs, isTest }) => {
  try {
    const changes = isTest ? [] : batch.flatMap((entry) => changeOf(entry, destination.links));
    // If the object does not hear of it, the daily audit finds the rows missing.
    const onMade = () =>
      processorOf(env)
        .tableMade(tableAddressOf(destination))
        .catch(() => {});
    await tables.use(destination, { timeoutMs, checksAgain: isTest, onMade }, (table) => table.write(changes));
    return { outcome: 'delivered' };
  } catch (error) {
    if (isRequestLimit(error)) return { outcome: 'untried' };
    if (error instanceof DatabaseOutage) return { outcome: 'failed', error: error.message, outage: error.summary };
    if (error instanceof RowRefused) return { outcome: 'failed', error: error.message, isRefused: true };
    return { outcome: 'failed', error: `The write failed: ${messageOf(error)}` };
  } finally {
    if (isTest) tables.close();
  }
};
