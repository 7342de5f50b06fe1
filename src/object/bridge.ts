import { openAccess } from '../access/index.ts';
import { Handles } from '../atproto/handles.ts';
import { LexiconStore } from '../atproto/lexicons.ts';
import { LookUpCache } from '../atproto/look-up-cache.ts';
import { BackfillRunner } from '../backfill/runner.ts';
import type { Clients } from '../dispatch/clients.ts';
import { Dispatcher } from '../dispatch/dispatcher.ts';
import type { Render } from '../dispatch/sockets.ts';
import type { Hooks } from '../events/hooks.ts';
import { type Mirrors, openMirrors } from '../mirror/index.ts';
import { Quotas } from '../notify/quotas.ts';
import { Superseded } from '../outbox/order/superseded.ts';
import { Outbox } from '../outbox/outbox.ts';
import type { Env } from '../settings/env.ts';
import { readSettings } from '../settings/index.ts';
import { Activity } from '../storage/activity.ts';
import { Database } from '../storage/database.ts';
import { storageLimitMb } from '../storage/limit.ts';
import { Log } from '../storage/log.ts';
import { Connection } from '../stream/connection.ts';
import { hostsFor } from '../stream/wires/hosts.ts';
import { FinalChecks } from '../subscriptions/filter/final-checks.ts';
import { fromSettings } from '../subscriptions/input/from-settings.ts';
import { Subscriptions } from '../subscriptions/store.ts';
import { SubscriptionEditor } from './commands/editor.ts';
import { inheritCursor } from './commands/jethook.ts';
import { SettingsApplier } from './commands/settings-applier.ts';
import { BacklogWatch } from './health/backlog-watch.ts';
import { Downtime } from './health/downtime.ts';
import { Intake } from './intake.ts';
import { Steering } from './steering.ts';
import { Tail } from './views/tail.ts';

/** What the object has for as long as it runs. */
export interface Lasting {
  hooks: Hooks;
  clients: Clients;
  render: Render;
}

type Later = { backfills: BackfillRunner; mirrors: Mirrors; intake: Intake; steering: Steering };

/**
 * Builds the object's parts from storage. Together they are the bridge, which is thrown away and built again whenever
 * storage fails. `failure` is what ended the one before.
 */
export function openBridge(
  storage: DurableObjectStorage,
  env: Env,
  { hooks, clients, render }: Lasting,
  failure?: unknown,
) {
  const openedMs = Date.now();
  const made = fromSettings(env);
  const plain = readSettings(env);
  const settings = { ...plain, problems: [...made.problems, ...plain.problems] };
  const db = new Database(storage);
  const log = new Log(db);
  const activity = new Activity(db);
  const tail = new Tail(db.signal);
  const handles = new Handles({ settings });
  const lookUps = new LookUpCache();
  const access = openAccess(db, settings, log, env.RECEIPTS);
  const quotas = new Quotas(db);
  const lexicons = new LexiconStore(db, { settings });
  const subscriptions = new Subscriptions(db);
  const outbox = new Outbox(db, log, settings, storageLimitMb(db, settings));
  const superseded = new Superseded(db);
  const backlogWatch = new BacklogWatch(outbox, settings.RETRY_SCHEDULE_SECONDS);
  const finalChecks = new FinalChecks(lexicons, hooks);

  // The rest form a loop: the stream fills the outbox, and a full outbox stops the stream. They are built from the
  // receiver's end, and `later` is the only way back. No part calls it while it is being built.
  const later = (): Later => ({ backfills, mirrors, intake, steering });
  const dispatcher = new Dispatcher({
    db,
    env,
    settings,
    log,
    activity,
    subscriptions,
    outbox,
    superseded,
    clients,
    render,
    later,
  });
  const backfills = new BackfillRunner({ db, env, settings, log, outbox, superseded, dispatcher, later });
  const mirrors = openMirrors({ db, env, settings, log, subscriptions, outbox, superseded, backfills, later });
  const intake = new Intake({
    db,
    settings,
    finalChecks,
    log,
    activity,
    tail,
    handles,
    lookUps,
    subscriptions,
    outbox,
    superseded,
    mirrors,
    dispatcher,
    later,
  });
  const connection = new Connection(hostsFor(settings, null, false), {
    stallSeconds: settings.STALL_TIMEOUT_SECONDS,
    reader: intake.reader,
    verifier: intake.verifier,
    log,
    signal: db.signal,
  });
  const steering = new Steering(
    { db, settings, log, subscriptions, outbox, intake, backfills, mirrors, connection },
    failure,
  );
  const editor = new SubscriptionEditor({
    env,
    made,
    hooks,
    log,
    handles,
    lexicons,
    subscriptions,
    outbox,
    dispatcher,
    intake,
    backfills,
    steering,
    mirrors,
    vault: access.vault,
  });
  const applier = new SettingsApplier({ db, settings, made, log, subscriptions, outbox, mirrors, steering, editor });

  dispatcher.maySend = failure === undefined;
  if (steering.storageFailure === undefined) {
    inheritCursor(intake, storage.kv);
    for (const problem of [...settings.problems, ...made.warnings]) log.add('settings', problem);
    applier.start();
    intake.postponed.retry();
    access.signIn.applySettings().catch(() => {});
  }
  return {
    openedMs,
    made,
    settings,
    hooks,
    db,
    log,
    activity,
    tail,
    handles,
    lookUps,
    access,
    quotas,
    lexicons,
    subscriptions,
    outbox,
    backlogWatch,
    downtime: new Downtime(db),
    finalChecks,
    dispatcher,
    backfills,
    mirrors,
    intake,
    connection,
    steering,
    editor,
    applier,
  };
}

type Bridge = ReturnType<typeof openBridge>;

/** The parts of the bridge that a command or a view uses. */
export type Uses<Name extends keyof Bridge> = Pick<Bridge, Name>;
