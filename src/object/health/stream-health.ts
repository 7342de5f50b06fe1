import { messageOf } from '../../base/errors.ts';
import { duration, plural } from '../../base/plain.ts';
import { DatabaseFull } from '../../storage/room.ts';
import type { Reader } from '../../stream/reader.ts';
import type { Uses } from '../bridge.ts';
import { type Findings, GAP_SHOWN_MS, GRACE_MS } from './findings.ts';

const QUIET_MS = 3_600_000;

function checkGap({ gap }: Reader, cure: string, nowMs: number, found: Findings): void {
  if (gap && nowMs - gap.atMs < GAP_SHOWN_MS) found.warn(`${gap.message}${cure}`, `gap${cure}`);
}

/**
 * For how long a stream has been down, once that is a problem. While storage fails no time is stored, so an error that
 * comes straight afterwards may be older, and has no grace.
 */
function overdueMs(
  { steering, downtime }: Uses<'steering' | 'downtime'>,
  name: string,
  [seenMs, error]: [number | null, string | null],
  nowMs: number,
): number | undefined {
  if (seenMs === null) return undefined;
  const downMs = nowMs - downtime.sinceMs(name, seenMs);
  return downMs >= GRACE_MS || (error !== null && seenMs < (steering.unproven?.untilMs ?? 0)) ? downMs : undefined;
}

/** Call at each tick. While the object cannot read for a reason of its own, it learns nothing about the streams. */
export function noteDowntime(parts: Uses<'steering' | 'connection' | 'intake' | 'downtime'>, nowMs: number): void {
  const { steering, connection, intake, downtime } = parts;
  if (steering.stream === 'stopped') return;
  const labelers = intake.labelers.map((one): [string, number | null] => [
    `labeler ${one.name}`,
    one.state(nowMs).downSinceMs,
  ]);
  downtime.note([['stream', connection.room?.delay?.sinceMs ?? connection.downSinceMs(nowMs)], ...labelers], nowMs);
}

export function checkStream(
  parts: Uses<'steering' | 'connection' | 'intake' | 'subscriptions' | 'downtime'>,
  nowMs: number,
  found: Findings,
): void {
  const { connection, subscriptions } = parts;
  const { halt, unproven } = parts.steering;
  const storageFailure =
    parts.steering.storageFailure ?? (unproven && nowMs < unproven.untilMs ? unproven.failure : undefined);
  const { reader } = parts.intake;
  const { lag, position, progress, unreadable } = reader;
  const delay = connection.room?.delay;
  const downMs = overdueMs(parts, 'stream', [connection.downSinceMs(nowMs), connection.lastError], nowMs);
  if (halt === 'paused') found.warn('Reading is paused. Resume within a day, or events will be missed.');
  if (halt === 'full')
    found.problem('full', 'Reading is paused because every backlog is full. It resumes when one drains.');
  if (storageFailure !== undefined) {
    const cure =
      storageFailure instanceof DatabaseFull
        ? 'Reading is paused. Mend a receiver, or delete dead letters or a subscription; then lower MAX_STORAGE_MB.'
        : 'Check the plan’s daily quotas.';
    found.problem('storage', `Storage failed: ${messageOf(storageFailure).replace(/\.$/, '')}. ${cure}`);
  }
  if (progress.cursorRefused) {
    found.problem(
      'stream',
      'The upstream says that the cursor is in its future. Choose where to go on with POST /cursor.',
    );
  } else if (unreadable !== undefined && !halt) {
    const cure = 'The cursor stays before them. Check the stream’s address, upgrade, or skip them with POST /cursor.';
    found.problem('stream', `Nearly all of the stream’s frames cannot be read: ${unreadable}. ${cure}`);
  } else if (delay && overdueMs(parts, 'stream', [delay.sinceMs, delay.reason], nowMs) !== undefined) {
    found.problem(
      'stream',
      `Events wait to be verified, because a key cannot be fetched: ${delay.reason}. Check PLC_URL.`,
    );
  } else if (downMs !== undefined) {
    const cause = connection.lastError ?? 'no answer';
    found.problem('stream', `The stream has been down for ${duration(downMs)} (${cause}). Check its address.`);
  }
  const { accounts } = parts.intake.postponed;
  if (accounts > 0)
    found.warn(`The events of ${plural(accounts, 'account')} wait for a key from its own host. The log says whose.`);
  if (!halt && lag.growingForMs >= GRACE_MS) {
    found.problem('lag', `The stream is ${duration(lag.ms ?? 0)} behind and falling further. Narrow the filters.`);
  }
  const quietMs = position?.timeUs ? nowMs - position.timeUs / 1000 : 0;
  if (!halt && (lag.ms ?? 0) < QUIET_MS && quietMs >= QUIET_MS) {
    found.warn(`Nothing has arrived for ${duration(quietMs)}. That is normal for a narrow filter.`);
  }
  checkGap(reader, ' A backfill can fetch current records.', nowMs, found);
  if (!halt && connection.endpoint.wire === 'jetstream-v1' && subscriptions.active().some(({ mirror }) => mirror)) {
    const loss = 'so only its rolling check finds what the host has missed';
    found.warn(`A mirror cannot hear #sync on /subscribe, ${loss}. The v2 wire and the firehose carry it.`);
  }
}

export function checkLabelers(
  parts: Uses<'intake' | 'subscriptions' | 'downtime' | 'steering'>,
  nowMs: number,
  found: Findings,
): void {
  const { intake, subscriptions } = parts;
  const isTaken = subscriptions.active().some(({ filter }) => filter.kinds.includes('label'));
  if (isTaken && intake.labelers.length === 0)
    found.warn('A subscription takes labels, and there is no labeler. Set LABELERS.');
  if (!isTaken && intake.labelers.length > 0)
    found.warn('LABELERS is set, and no subscription takes labels. Add label to its kinds.');
  for (const labeler of intake.labelers) {
    const { name, reader } = labeler;
    const { downSinceMs, lastError } = labeler.state(nowMs);
    const downMs = overdueMs(parts, `labeler ${name}`, [downSinceMs, lastError], nowMs);
    const cure = 'All else goes on, and its labels follow when it is back. Check LABELERS.';
    if (reader?.unreadable)
      found.problem(
        `labeler ${name}`,
        `The frames of the labeler ${name} cannot be read: ${reader.unreadable}. ${cure}`,
      );
    else if (downMs !== undefined) {
      found.problem(
        `labeler ${name}`,
        `The labeler ${name} has been down for ${duration(downMs)} (${lastError ?? 'no answer'}). ${cure}`,
      );
    } else if (downSinceMs !== null && lastError) found.warn(`The labeler ${name} is down (${lastError}).`);
    if (reader) checkGap(reader, ` It concerns the labels of ${name}.`, nowMs, found);
  }
}
