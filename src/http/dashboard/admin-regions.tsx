import { count, duration, plainLine, plural } from '../../base/plain.ts';
import type { JetstreamEvent } from '../../events/payloads.ts';
import type { JobView, SubscriptionView } from '../../object/views.ts';
import type { LogEntry } from '../../storage/log.ts';
import { Action, Ago, Badge, Empty, type Tone } from './parts.tsx';

/** The parts of the signed-in dashboard that change. The script morphs each into the element with its id. */

const TONES: Record<SubscriptionView['state'] | JobView['status'], Tone> = {
  active: 'good',
  waiting: 'warn',
  failing: 'warn',
  paused: 'warn',
  retired: 'warn',
  down: 'bad',
  full: 'bad',
  running: 'plain',
  done: 'good',
  failed: 'bad',
  cancelled: 'plain',
};

const size = (bytes: number) => (bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} KB` : `${(bytes / 1e6).toFixed(1)} MB`);

function SubscriptionRow(subscription: SubscriptionView) {
  const { id, destination, filter, state, counters, backlog, responseMs, lastError, readOnly, ledger, listed } =
    subscription;
  const path = `/subscriptions/${id}`;
  const dead = { subscription: id };
  return (
    <li id={`subscription-${id}`}>
      <p class="facts">
        <b>{id}</b>
        <Badge tone={TONES[state]}>{state}</Badge>
        <span class="muted">
          {destination.type} to {'url' in destination ? destination.url : destination.chatId}
          {readOnly && ', made by settings'}
        </span>
      </p>
      <p class="muted">{plainLine((filter.collections ?? filter.kinds).join(', '), 200)}</p>
      <p>
        {count(counters.delivered)} delivered, {count(backlog.events)} waiting, {count(counters.dead)} dead,{' '}
        {size(backlog.bytes)} stored
      </p>
      <p class="muted">
        {backlog.events > 0 && `The oldest has waited ${duration(backlog.oldestSeconds * 1000)}. `}
        {responseMs.p50 !== null &&
          `Answers in ${count(responseMs.p50)} ms (median), ${count(responseMs.p95 ?? 0)} ms (95th percentile).`}
      </p>
      {listed !== undefined && <p>{plural(listed, 'account')} on its list</p>}
      {ledger && (
        <p>
          Mirrors {plural(ledger.records, 'record')} of {plural(ledger.accounts, 'account')}. {count(ledger.repairing)}{' '}
          awaiting repair, {plural(ledger.differences, 'difference')} found.
        </p>
      )}
      {lastError && (
        <p class={state === 'active' ? 'muted' : 'error'}>
          Last error, <Ago time={lastError.time} />: {lastError.message}
        </p>
      )}
      <p class="buttons">
        <Action call={`POST ${path}/test`} subject={id}>
          Test
        </Action>
        {state !== 'paused' && (
          <Action call={`POST ${path}/pause`} subject={id}>
            Pause
          </Action>
        )}
        {['paused', 'down', 'failing', 'waiting'].includes(state) && (
          <Action call={`POST ${path}/resume`} subject={id}>
            {state === 'paused' ? 'Resume' : 'Retry now'}
          </Action>
        )}
        {ledger && (
          <Action call={`POST ${path}/repair`} subject={id} confirm={`Read every account of ${id} again?`}>
            Repair
          </Action>
        )}
        {counters.dead > 0 && (
          <Action call="POST /dead-letters/replay" body={dead} subject={`of ${id}`}>
            Replay dead letters
          </Action>
        )}
        {!readOnly && (
          <>
            <button type="button" data-edit={id} aria-label={`Edit ${id}`}>
              Edit
            </button>
            <Action call={`DELETE ${path}`} subject={id} confirm={`Delete ${id} and every event that it holds?`}>
              Delete
            </Action>
          </>
        )}
      </p>
    </li>
  );
}

interface DeadLetter {
  id: string;
  subscription: string;
  attempts: number;
  failedAt: string;
  error?: string;
  event: JetstreamEvent;
}

function DeadLetterRow({ id, subscription, attempts, failedAt, error, event }: DeadLetter) {
  const body = { subscription, ids: [id] };
  const what =
    event.kind === 'commit' ? `at://${event.did}/${event.commit.collection}/${event.commit.rkey}` : event.kind;
  return (
    <li>
      <p>
        <b>{subscription}</b> <code>{plainLine(what, 200)}</code>
      </p>
      <p class="error">
        <Ago time={failedAt} />, after {plural(attempts, 'attempt')}: {error}
      </p>
      <p class="buttons">
        <Action call="POST /dead-letters/replay" body={body} subject={id}>
          Replay
        </Action>
        <Action call="POST /dead-letters/delete" body={body} subject={id} confirm="Delete this event for good?">
          Delete
        </Action>
      </p>
    </li>
  );
}

function BackfillRow({
  id,
  subscription,
  status,
  accounts,
  records,
  matched,
  listing,
  waitingFor,
  waitingUntil,
  error,
  failures,
}: JobView) {
  return (
    <li id={`backfill-${id}`}>
      <p class="facts">
        <b>{subscription}</b>
        <Badge tone={TONES[status]}>{waitingFor ? 'waiting' : status}</Badge>
        <span class="muted">{id}</span>
      </p>
      <progress max={Math.max(1, accounts.found)} value={accounts.done} aria-label={`Backfill ${id}`} />
      <p>
        {count(accounts.done)} of {plural(accounts.found, 'account')}
        {listing && ' found so far'}, {plural(records, 'record')} ({count(matched)} matched), {count(accounts.failed)}{' '}
        failed
      </p>
      {waitingFor && (
        <p class="muted">
          Waiting for {waitingFor}
          {waitingUntil && `, another ${duration(Date.parse(waitingUntil) - Date.now())}`}.
        </p>
      )}
      {error && <p class="error">{error}</p>}
      {failures.map(({ did, reason }) => (
        <p class="error">
          {plainLine(did, 100)}: {reason}
        </p>
      ))}
      {status === 'running' && (
        <Action call={`DELETE /backfills/${id}`} subject={`backfill ${id}`}>
          Cancel
        </Action>
      )}
    </li>
  );
}

const LogRow = ({ time, type, message, detail, skipped }: LogEntry) => (
  <li>
    <span class="muted">
      <Ago time={time} /> · {type}
    </span>{' '}
    {message} {detail && <span class="muted">{detail}</span>}
    {skipped && <span class="muted"> ({count(skipped)} like it left out)</span>}
  </li>
);

interface Props {
  paused: boolean;
  subscriptions: SubscriptionView[];
  deadLetters: DeadLetter[];
  backfills: JobView[];
  log: LogEntry[];
}

export function AdminRegions({ paused, subscriptions, deadLetters, backfills, log }: Props) {
  const dead = subscriptions.reduce((sum, { counters }) => sum + counters.dead, 0);
  return (
    <>
      <div id="controls" class="buttons">
        {paused ? (
          <Action call="POST /resume">Resume reading</Action>
        ) : (
          <Action call="POST /pause">Pause reading</Action>
        )}
        <Action call="POST /reconnect">Reconnect</Action>
        <Action call="POST /reset" confirm="Zero the counters? The cursor and stored events are kept.">
          Reset counters
        </Action>
      </div>
      <div id="subscription-list">
        {subscriptions.length === 0 && <Empty>None yet. Add one below.</Empty>}
        <ul class="rows">{subscriptions.map(SubscriptionRow)}</ul>
      </div>
      <div id="dead-letter-list">
        {dead === 0 && <Empty>None. An event comes here when it has run out of attempts.</Empty>}
        {dead > deadLetters.length && (
          <Empty>
            The oldest {deadLetters.length} of {count(dead)}.
          </Empty>
        )}
        <ul class="rows">{deadLetters.map(DeadLetterRow)}</ul>
      </div>
      <div id="backfill-list">
        <ul class="rows">{backfills.map(BackfillRow)}</ul>
      </div>
      <datalist id="subscription-ids">
        {subscriptions.map(({ id }) => (
          <option value={id} />
        ))}
      </datalist>
      <ul id="log-list" class="lines">
        {log.map(LogRow)}
      </ul>
    </>
  );
}
