import { Handles } from '../atproto/handles.ts';
import { Keys } from '../atproto/keys.ts';
import { LexiconStore } from '../atproto/lexicons.ts';
import { BackfillRunner } from '../backfill/runner.ts';
import type { Hooks } from '../events/hooks.ts';
import { type Mirrors, openMirrors } from '../mirror/index.ts';
import { Dispatcher } from '../outbox/dispatcher.ts';
import { Outbox } from '../outbox/outbox.ts';
import { Superseded } from '../outbox/superseded.ts';
import type { Env } from '../settings/env.ts';
import { readSettings } from '../settings/index.ts';
import { Database } from '../storage/database.ts';
import { History } from '../storage/history.ts';
import { storageLimitMb } from '../storage/limit.ts';
import { Log } from '../storage/log.ts';
import { Connection } from '../stream/connection.ts';
import { hostsFor } from '../stream/hosts.ts';
import { commitVerifier } from '../stream/verifier.ts';
import { fromSettings } from '../subscriptions/from-settings.ts';
import { Judge } from '../subscriptions/judge.ts';
import { Subscriptions } from '../subscriptions/store.ts';
import { Arrears } from './arrears.ts';
import { SubscriptionEditor } from './editor.ts';
import { Intake } from './intake.ts';
import { inheritCursor } from './jethook.ts';
import { Steering } from './steering.ts';
import { Tail } from './tail.ts';

/** Builds everything that lives in the object from storage, and joins it up. `failure` ended the bridge before. */
export function openBridge(storage: DurableObjectStorage, env: Env, hooks: Hooks, failure?: unknown) {
  const made = fromSettings(env);
  const plain = readSettings(env);
  const settings = { ...plain, problems: [...made.problems, ...plain.problems] };
  const db = new Database(storage);
  const log = new Log(db);
  const history = new History(db);
  const tail = new Tail(db.signal);
  const handles = new Handles({ settings });
  const lexicons = new LexiconStore(db, { settings });
  const subscriptions = new Subscriptions(db);
  const outbox = new Outbox(db, log, settings.MAX_BACKLOG_MB, storageLimitMb(db, settings));
  const superseded = new Superseded(db);
  const dispatcher = new Dispatcher({ db, env, settings, log, history, subscriptions, outbox, superseded });
  const arrears = new Arrears(outbox, dispatcher.departures);
  const judge = new Judge(lexicons, hooks);
  // Intake is built on the parts that call it back.
  const flush = (change: () => void): void => intake.flush(change);
  const backfills: BackfillRunner = new BackfillRunner({
    ...{ db, env, settings, log, outbox, superseded, flush },
    takeCopy: (id, event) => intake.takeCopy(id, event),
    keeper: () => mirrors.repairs,
  });
  const mirrors: Mirrors = openMirrors({
    ...{ db, settings, log, subscriptions, outbox, superseded, backfills, flush },
    verdict: (subscription, event) => intake.verdict(subscription, event),
    stream: () => steering.stream,
  });
  const intake: Intake = new Intake(
    { db, settings, judge, log, history, tail, handles, subscriptions, outbox, superseded, mirrors },
    (ids) => {
      if (ids.length > 0) dispatcher.dispatch(ids);
      steering.backlogChanged();
    },
  );
  const connection = new Connection(hostsFor(settings, null, false), {
    ...{ stallSeconds: settings.STALL_TIMEOUT_SECONDS, reader: intake.reader, log, signal: db.signal },
    verifier: settings.VERIFY_COMMITS ? commitVerifier(new Keys({ settings }, 'atproto'), intake.wants) : undefined,
  });
  const moving = { db, settings, log, subscriptions, outbox, dispatcher, intake, backfills, mirrors };
  const steering: Steering = new Steering({ ...moving, connection }, failure);
  const editor = new SubscriptionEditor({ ...moving, steering, made, hooks, handles, lexicons });
  const applySettings = () => void editor.applySettings().catch((error) => db.fail(error));

  /** The alarm's work. It repeats what timers do, in case one was lost, and saves a cursor that no event has saved. */
  function tick(): void {
    steering.storageFailure &&= db.obstacle(steering.storageFailure);
    history.roll(Date.now());
    intake.flush();
    applySettings();
    steering.steer();
    connection.check();
    dispatcher.dispatch();
    mirrors.schedule.run();
    for (const subscription of subscriptions.all()) arrears.behindMs(subscription, Date.now());
  }

  if (steering.storageFailure === undefined) {
    inheritCursor(intake, storage.kv);
    for (const problem of [...settings.problems, ...made.warnings]) log.add('settings', problem);
    applySettings();
  }
  const reading = { history, tail, handles, lexicons, arrears, connection };
  return { ...moving, ...reading, judge, made, hooks, steering, editor, tick };
}

type Bridge = ReturnType<typeof openBridge>;

/** The parts of the bridge that a command or a view uses. */
export type Uses<Name extends keyof Bridge> = Pick<Bridge, Name>;
