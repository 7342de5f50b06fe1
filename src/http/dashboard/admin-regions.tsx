import type { ApiKey } from '../../access/api-keys.ts';
import { count, duration, plainLine, plural } from '../../base/plain.ts';
import type { JobView, SubscriptionView } from '../../object/views.ts';
import type { LogEntry } from '../../storage/log.ts';
import { Action, Ago, Badge, Empty, TONES } from './parts.tsx';
import { type DeadLetter, DeadLetterRow, SubscriptionRow } from './subscription-rows.tsx';

/** The parts of the signed-in dashboard that change. The script morphs each into the element with its id. */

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

const KeyRow = ({ id, name, scopes, subscription, lastUsedAt }: ApiKey) => (
  <li id={`key-${id}`} class="facts">
    <b>{name}</b>
    <span>
      {scopes.join(', ')}
      {subscription && `, for ${subscription}`}
    </span>
    <span class="muted">
      last used <Ago time={lastUsedAt} />
    </span>
    <Action
      call={`DELETE /keys/${id}`}
      subject={name}
      confirm={`Revoke ${name}? Whatever uses it is refused from then on.`}
    >
      Revoke
    </Action>
  </li>
);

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
  keys: ApiKey[];
}

export function AdminRegions({ paused, subscriptions, deadLetters, backfills, log, keys }: Props) {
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
        <ul class="rows">
          {subscriptions.map((view) => (
            <SubscriptionRow {...view} />
          ))}
        </ul>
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
      <div id="key-list">
        {keys.length === 0 && <Empty>None. A key lets an app do part of what an admin can.</Empty>}
        <ul class="rows">{keys.map(KeyRow)}</ul>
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
