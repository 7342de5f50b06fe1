import type { Uses } from './bridge.ts';
import { noteDowntime } from './health/stream-health.ts';
import { countUse } from './usage.ts';

type Parts = Parameters<typeof countUse>[0] &
  Uses<
    | 'steering'
    | 'activity'
    | 'intake'
    | 'applier'
    | 'editor'
    | 'mirrors'
    | 'subscriptions'
    | 'backlogWatch'
    | 'outbox'
    | 'downtime'
  >;

/** The alarm's work. It repeats what timers do, in case one was lost, and saves a cursor that no event has saved. */
export function tick(parts: Parts): void {
  const { steering, dispatcher, activity, intake, applier, editor, connection, mirrors } = parts;
  steering.retryStorage(Date.now());
  dispatcher.maySend = true;
  activity.roll(Date.now());
  intake.flush();
  applier.start();
  editor.deleteLostListeners(Date.now());
  steering.steer();
  connection.check();
  intake.postponed.retry();
  dispatcher.dispatch();
  mirrors.schedule.run();
  mirrors.audits.run();
  const nowMs = Date.now();
  for (const labeler of intake.labelers) labeler.check(nowMs);
  noteDowntime(parts, nowMs);
  sampleBacklogs(parts, nowMs);
  countUse(parts, nowMs);
}

/** Health compares one look with the last, so it has to look even when nobody asks. So do the charts. */
function sampleBacklogs({ subscriptions, backlogWatch, mirrors, outbox, activity }: Parts, nowMs: number): void {
  for (const subscription of subscriptions.all()) {
    backlogWatch.behindMs(subscription, nowMs);
    if (subscription.mirror) mirrors.schedule.stillMs(subscription, nowMs);
    const oldestSeconds = Math.floor((nowMs - (outbox.packs.oldestMs(subscription.id) ?? nowMs)) / 1000);
    if (oldestSeconds > 0) activity.note(subscription.id, { oldestSeconds }, nowMs);
  }
}
