import { Handles } from './atproto/handles.ts';
import { LexiconStore } from './atproto/lexicons.ts';
import { BackfillRunner } from './backfill/runner.ts';
import type { Env } from './env.ts';
import type { Hooks } from './hooks.ts';
import { Intake } from './intake.ts';
import { inheritCursor } from './jethook.ts';
import { Arrears } from './observe/arrears.ts';
import { History } from './observe/history.ts';
import { Log } from './observe/log.ts';
import { Tail } from './observe/tail.ts';
import { Dispatcher } from './outbox/dispatcher.ts';
import { Outbox } from './outbox/outbox.ts';
import { Superseded } from './outbox/superseded.ts';
import { readSettings, type Settings } from './settings/index.ts';
import { Database } from './storage/database.ts';
import { storageLimitMb } from './storage/limit.ts';
import { Connection } from './stream/connection.ts';
import { interestOf } from './stream/interest.ts';
import { SubscriptionEditor } from './subscriptions/editor.ts';
import { Subscriptions } from './subscriptions/store.ts';

/** Why the stream is not being read on purpose. */
export type Halt = 'settings' | 'storage' | 'paused' | 'unconfigured' | 'full';

/** Everything that lives in the object, built from storage and joined up. It decides whether the stream is read. */
export class Bridge {
  readonly env: Env;
  readonly hooks: Hooks;
  readonly settings: Settings;
  readonly db: Database;
  readonly log: Log;
  readonly history: History;
  readonly tail: Tail;
  readonly handles: Handles;
  readonly lexicons: LexiconStore;
  readonly subscriptions: Subscriptions;
  readonly outbox: Outbox;
  readonly superseded: Superseded;
  readonly dispatcher: Dispatcher;
  readonly arrears: Arrears;
  readonly intake: Intake;
  readonly connection: Connection;
  readonly backfills: BackfillRunner;
  readonly editor: SubscriptionEditor;
  /** The failure that ended the bridge before this one. Reading waits for the next tick, so as not to spin. */
  storageFailure: unknown;
  #paused: boolean;

  constructor(storage: DurableObjectStorage, env: Env, hooks: Hooks, storageFailure?: unknown) {
    this.env = env;
    this.hooks = hooks;
    this.settings = readSettings(env);
    this.db = new Database(storage);
    this.storageFailure = storageFailure ?? this.db.obstacle();
    this.#paused = this.db.load<boolean>('paused') ?? false;
    this.log = new Log(this.db);
    this.history = new History(this.db);
    this.tail = new Tail(this.db.signal);
    this.handles = new Handles(this);
    this.lexicons = new LexiconStore(this.db, this);
    this.subscriptions = new Subscriptions(this.db);
    this.outbox = new Outbox(this.db, this.log, this.settings.MAX_BACKLOG_MB, storageLimitMb(this.db, this.settings));
    this.superseded = new Superseded(this.db);
    this.dispatcher = new Dispatcher(this);
    this.arrears = new Arrears(this.outbox, this.dispatcher.departures);
    this.intake = new Intake(this, (ids) => {
      if (ids.length > 0) this.dispatcher.dispatch(ids);
      this.backlogChanged();
    });
    this.connection = new Connection(this.settings, this.intake.reader, this.log, this.db.signal);
    this.backfills = new BackfillRunner(this);
    this.editor = new SubscriptionEditor(this);
    if (this.storageFailure !== undefined) return;
    inheritCursor(this, storage);
    for (const problem of [...this.settings.problems, ...this.settings.warnings]) this.log.add('settings', problem);
    this.#applySettings();
  }

  get halt(): Halt | undefined {
    if (this.storageFailure !== undefined) return 'storage';
    if (this.editor.settingsState !== 'applied') return 'settings';
    if (this.#paused) return 'paused';
    const active = this.subscriptions.active();
    if (active.length === 0) return 'unconfigured';
    return active.every(({ id }) => this.outbox.lane(id).full) ? 'full' : undefined;
  }

  /** The alarm's work. It repeats what timers do, in case one was lost, and saves a cursor that no event has saved. */
  tick(): void {
    this.storageFailure &&= this.db.obstacle(this.storageFailure);
    this.history.roll(Date.now());
    this.intake.flush();
    this.#applySettings();
    this.#steer();
    this.connection.check();
    this.dispatcher.dispatch();
    for (const subscription of this.subscriptions.all()) this.arrears.behindMs(subscription, Date.now());
  }

  /** Applies a change in one transaction with the events taken so far, then brings everything into line with it. */
  change(work: () => void): void {
    this.intake.flush(work);
    this.#steer();
    this.dispatcher.dispatch();
  }

  setPaused(paused: boolean): void {
    this.change(() => {
      this.#paused = paused;
      this.db.save('paused', paused);
      this.log.add('admin', paused ? 'Paused reading.' : 'Resumed reading.');
    });
  }

  backlogChanged(): void {
    if (this.outbox.updateFullness()) this.#steer();
    this.backfills.dispatch();
  }

  #steer(): void {
    this.connection.want(this.halt ? null : interestOf(this.subscriptions.active().map(({ filter }) => filter)));
    // A first connection anchors the cursor, which has to outlive a crash.
    if (this.intake.reader.position?.origin === 'anchor') this.intake.flush();
  }

  #applySettings(): void {
    this.editor.applySettings().catch((error) => this.db.fail(error));
  }
}
