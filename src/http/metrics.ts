import type { Snapshot } from '../observe/views.ts';

type Series = [labels: string, value: number];

const label = (name: string, value: string) =>
  `{${name}="${value.toWellFormed().replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n')}"}`;

function metric(name: string, help: string, values: number | null | Series[]): string {
  const series: Series[] = typeof values === 'number' ? [['', values]] : (values ?? []);
  const full = `jetbridge_${name}`;
  const head = `# HELP ${full} ${help}\n# TYPE ${full} ${name.endsWith('_total') ? 'counter' : 'gauge'}\n`;
  return head + series.map(([labels, value]) => `${full}${labels} ${value}\n`).join('');
}

/** The Prometheus text format, version 0.0.4. */
export function metricsText({ stats, status, health, subscriptions }: Snapshot): string {
  const each = (pick: (subscription: Snapshot['subscriptions'][number]) => number) =>
    subscriptions.map((subscription): Series => [label('subscription', subscription.id), pick(subscription)]);
  const commits = Object.entries(stats.eventCounts).map(([name, count]): Series => [label('collection', name), count]);
  const lastEventSeconds = stats.lastEventTime === null ? null : Date.parse(stats.lastEventTime) / 1000;
  return [
    metric('healthy', '1 unless /health reports a problem.', Number(health.problems.length === 0)),
    metric('connected', '1 while the upstream socket is open.', Number(status.connected)),
    metric('lag_seconds', 'How late the newest event was when it arrived.', status.lagSeconds),
    metric('last_event_timestamp_seconds', 'When the last matched event arrived.', lastEventSeconds),
    metric('reconnects_total', 'Reconnections since the object started.', status.reconnects),
    metric('events_received_total', 'Events received from the upstream.', stats.totalReceived),
    metric('events_filtered_total', 'Events that no subscription took.', stats.filtered),
    metric('events_duplicate_total', 'Events dropped as repeats of a replay.', stats.duplicates),
    metric('events_malformed_total', 'Frames and operations that could not be read.', stats.malformed),
    metric('events_oversized_total', 'Events past the size limit.', stats.oversized),
    metric('events_invalid_total', 'Records that failed lexicon validation.', stats.invalid),
    metric('commits_total', 'Matched commits.', commits),
    metric(
      'matched_total',
      'Events that a subscription took.',
      each(({ counters }) => counters.matched),
    ),
    metric(
      'delivered_total',
      'Events delivered.',
      each(({ counters }) => counters.delivered),
    ),
    metric(
      'retried_total',
      'Failed attempts that will be repeated.',
      each(({ counters }) => counters.retried),
    ),
    metric(
      'discarded_total',
      'Events given up on purpose.',
      each(({ counters }) => counters.discarded),
    ),
    metric(
      'folded_total',
      'Late alerts folded into a summary.',
      each(({ counters }) => counters.folded),
    ),
    metric(
      'pending',
      'Events waiting for delivery.',
      each(({ counters }) => counters.pending),
    ),
    metric(
      'dead_letters',
      'Events that ran out of attempts.',
      each(({ counters }) => counters.dead),
    ),
    metric(
      'backlog_bytes',
      'Stored events, pending and dead.',
      each(({ bytes }) => bytes),
    ),
  ].join('');
}
