import { DurableObject, RpcTarget } from 'cloudflare:workers';
import type { ApiKeys } from '../access/api-keys.ts';
import type { LookedUp } from '../atproto/look-up-cache.ts';
import { type BackfillRequest, scopeOf } from '../backfill/request.ts';
import type { ListedRecord, StepResult } from '../backfill/step.ts';
import { type Actor, acting } from '../base/actor.ts';
import { tryParse } from '../base/json.ts';
import { Clients } from '../dispatch/clients.ts';
import type { Arrival } from '../dispatch/consumer.ts';
import type { Dispatcher } from '../dispatch/dispatcher.ts';
import type { OldReport } from '../dispatch/old-flights.ts';
import type { Message, Render } from '../dispatch/sockets.ts';
import type { Hooks } from '../events/hooks.ts';
import { hasOwner } from '../notify/channels.ts';
import { Notifier } from '../notify/notifier.ts';
import { groupDeadLetters, listDeadLetters } from '../outbox/deliveries/dead-letters.ts';
import type { Report } from '../outbox/slices/messages.ts';
import type { Env } from '../settings/env.ts';
import { readSettings, settingsDigest } from '../settings/index.ts';
import { type Lasting, openBridge } from './bridge.ts';
import * as access from './commands/access-controls.ts';
import * as accounts from './commands/account-controls.ts';
import * as controls from './commands/controls.ts';
import * as events from './commands/event-controls.ts';
import { adoptEvent } from './commands/jethook.ts';
import { Diagnostics } from './health/diagnostics.ts';
import { assess } from './health/health.ts';
import { tick } from './tick.ts';
import { countUse } from './usage.ts';
import * as views from './views/views.ts';

/** An outbound socket holds off eviction for 15 minutes at most. An alarm this often keeps the object in memory. */
const TICK_MS = 30_000;
const LISTED_FAILURES = 5;

/** What one consumer calls. It fails once its bridge has ended, and the consumer then joins again. */
class Session extends RpcTarget {
  readonly #dispatcher: Dispatcher;
  readonly #arrival: Arrival;

  constructor(dispatcher: Dispatcher, arrival: Arrival) {
    super();
    [this.#dispatcher, this.#arrival] = [dispatcher, arrival];
  }

  next(report?: Report) {
    return this.#dispatcher.next(this.#arrival, report);
  }

  tell(report: Report) {
    this.#dispatcher.tell(this.#arrival, report);
  }
}

/** The one Durable Object. Its methods are the RPC surface of the bridge, and hold no logic of their own. */
export class Processor extends DurableObject<Env> {
  readonly #lasting: Lasting;
  #current: ReturnType<typeof openBridge> | undefined;
  /** A bridge that fails as it opens may have called consumers. The next must know, or each of those would call more. */
  #openFailure: unknown;
  /** It outlives the bridge, whose end may be the trouble. */
  readonly #notifier: Notifier | undefined;
  #alarmMs = 0;
  readonly #diagnostics = new Diagnostics();

  constructor(ctx: DurableObjectState, env: Env, hooks: Hooks, render: Render) {
    super(ctx, env);
    this.#lasting = { hooks, render, clients: new Clients() };
    this.#notifier = hasOwner(readSettings(env)) ? new Notifier(env.RECEIPTS, readSettings(env), 'object') : undefined;
  }

  /** Any call starts the bridge, and sets the alarm again if it has been lost. */
  get #bridge() {
    if (Date.now() > this.#alarmMs + TICK_MS) this.#arm();
    const ended = this.#current?.db.signal;
    if (!this.#current || ended?.aborted) {
      try {
        this.#current = openBridge(this.ctx.storage, this.env, this.#lasting, ended?.reason ?? this.#openFailure);
      } catch (error) {
        this.#openFailure = error;
        throw error;
      }
    }
    return this.#current;
  }

  #arm(): void {
    this.#alarmMs = Date.now() + TICK_MS;
    this.ctx.storage.setAlarm(this.#alarmMs).catch(() => {
      this.#alarmMs = 0;
    });
  }

  override async alarm(): Promise<void> {
    // First, because the runtime gives up on an alarm that keeps throwing.
    this.#arm();
    try {
      tick(this.#bridge);
    } finally {
      if (this.#notifier) await this.tellOwner();
    }
  }

  /** Calls another method, so that the log and the checks on keys know who asked. */
  as(actor: Actor, method: string, args: unknown[]): unknown {
    return acting.run(actor, () => Reflect.apply(Reflect.get(this, method) as () => unknown, this, args));
  }

  /** The cron calls it too, since the alarm is lost with storage. Gives the dashboard's origin, if it is known. */
  tellOwner(origin?: string) {
    const bridge = this.#bridge;
    return this.#notifier?.review(assess(bridge, Date.now()).troubles, origin);
  }

  /** A WebSocket cannot travel over RPC, so `/tail` and each subscription's channel come this way. */
  override fetch(request: Request): Response {
    const id = new URL(request.url).searchParams.get('channel');
    if (id === null) return this.#bridge.tail.open();
    const { 0: client, 1: server } = new WebSocketPair();
    server.accept();
    this.attach(id, server);
    return new Response(null, { status: 101, webSocket: client });
  }

  /** An error loses its status on the way out of `fetch`, so the route asks this first. */
  checkChannel(id: string) {
    controls.checkChannel(this.#bridge, id);
  }

  attach(id: string, socket: WebSocket) {
    this.checkChannel(id);
    this.#lasting.clients.add(id, socket);
  }

  testSocket(id: string, message: Message) {
    return this.#bridge.dispatcher.sockets.test(id, message);
  }

  /** The cron gives its own settings' digest. An object that never hibernates can outlive a change of secrets. */
  snapshot(digest?: string) {
    if (digest !== undefined && digest !== settingsDigest(this.env)) {
      this.ctx.abort('Restarting, because the settings have changed.');
    }
    if (digest !== undefined) this.#diagnostics.sawCron();
    return views.snapshot(this.#bridge);
  }

  vitals(digest: string) {
    return this.#diagnostics.vitals(this.#bridge, digest !== settingsDigest(this.env));
  }

  echo(ticket: string, consumer: string) {
    this.#diagnostics.echo(ticket, consumer);
  }

  echoes(tickets: string[], withinMs: number) {
    if (this.#current) this.#current.dispatcher.demand.examinedUntilMs = Date.now() + withinMs;
    return this.#diagnostics.echoes(tickets, withinMs);
  }

  overview() {
    return { ...this.snapshot(), charts: views.charts(this.#bridge) };
  }

  log(limit?: number) {
    return this.#bridge.log.recent(limit);
  }

  reset() {
    controls.resetCounters(this.#bridge);
  }

  reconnect() {
    controls.reconnect(this.#bridge);
  }

  setPaused(paused: boolean) {
    this.#bridge.steering.setPaused(paused);
  }

  moveCursor(cursor: number | string) {
    controls.moveCursor(this.#bridge, cursor);
  }

  join(arrival: Arrival, reports: Report[]): Pick<Session, 'next' | 'tell'> {
    const { dispatcher } = this.#bridge;
    dispatcher.join(arrival, reports);
    return new Session(dispatcher, arrival);
  }

  /** For a consumer that has ended, by way of its receipt. */
  leave(arrival: Arrival, reports: Report[]) {
    this.#bridge.dispatcher.leave(arrival, reports);
  }

  /** This and the next are for a consumer of the release before, during a deploy. It is given nothing new. */
  claim() {
    this.#bridge.dispatcher.dispatch();
    return null;
  }

  settle(ticket: string, report: OldReport) {
    const { db, dispatcher } = this.#bridge;
    db.transaction(() => dispatcher.oldFlights.settle(ticket, report));
  }

  adopt(eventText: string) {
    adoptEvent(this.#bridge, eventText);
  }

  lookedUp(keys: string[]) {
    return this.#bridge.lookUps.get(keys);
  }

  keepLookedUp(found: LookedUp[]) {
    this.#bridge.lookUps.put(found);
  }

  recordFault(collection: string, json: string) {
    return this.#bridge.lexicons.faultIfKnown(collection, JSON.parse(json));
  }

  writeRecord(subscription: string, rkey: string, json?: string) {
    return access.writeRecord(this.#bridge, subscription, rkey, json);
  }

  actorOf(credential: 'key' | 'session', hash: string) {
    const { keys, signIn } = this.#bridge.access;
    return (credential === 'key' ? keys : signIn).actorOf(hash);
  }

  keys() {
    return this.#bridge.access.keys.list();
  }

  makeKey(request: Parameters<ApiKeys['make']>[0]) {
    return this.#bridge.access.keys.make(request);
  }

  revokeKey(id: string) {
    this.#bridge.access.keys.revoke(id);
  }

  publicKeys() {
    return this.#bridge.access.oauth.publicKeys();
  }

  beginSignIn(name: string, origin: string, browser: string, address: string) {
    return this.#bridge.access.signIn.begin(name, origin, browser, address);
  }

  beginGrant(subscription: string, origin: string) {
    return access.beginGrant(this.#bridge, subscription, origin);
  }

  finishFlow(query: string, browser: string) {
    return access.finishFlow(this.#bridge, query, browser);
  }

  endSession(hash: string) {
    this.#bridge.access.signIn.end(hash);
  }

  deliveries(query: controls.DeliveryQuery) {
    return controls.searchDeliveries(this.#bridge, query);
  }

  subscriptionPage(id: string, afterDid: string) {
    const [view, charts] = [this.subscription(id), views.ownCharts(this.#bridge, id)];
    return { view, charts, accounts: accounts.shownAccounts(this.#bridge, id, afterDid) };
  }

  subscriptions() {
    return this.#bridge.subscriptions.all().map(({ id }) => this.subscription(id));
  }

  subscription(id: string) {
    return views.subscriptionView(this.#bridge, this.#bridge.subscriptions.get(id));
  }

  /** Takes text, here and below, because RPC refuses deeply nested values with an error that names no cause. */
  async putSubscription(id: string, json: string, dryRun: boolean) {
    const { subscription, created } = await this.#bridge.editor.put(id, tryParse(json), dryRun);
    if (!dryRun) await access.dropUnusedTokens(this.#bridge);
    return { created, view: dryRun ? views.specView(subscription) : this.subscription(id) };
  }

  async deleteSubscription(id: string) {
    const discarded = this.#bridge.editor.delete(id);
    await access.dropUnusedTokens(this.#bridge);
    return discarded;
  }

  pauseSubscription(id: string, paused: boolean) {
    this.#bridge.editor.setPaused(id, paused);
  }

  prepareTest(id: string, draftJson: string | undefined, eventText: string | undefined) {
    return controls.prepareTest(this.#bridge, id, draftJson, eventText);
  }

  repair(id: string, names?: string[]) {
    return accounts.repair(this.#bridge, id, names);
  }

  resend(id: string, names?: string[], collections?: string[]) {
    return accounts.resend(this.#bridge, id, names, collections);
  }

  tableMade(address: string | undefined) {
    const { steering, mirrors } = this.#bridge;
    steering.change(() => mirrors.audits.made(address));
  }

  audit(id: string) {
    accounts.audit(this.#bridge, id);
  }

  /** One call for each account, so that each has its own allowance of requests. */
  refresh(id: string, account: string, paths: string[], withinMs: number) {
    return accounts.refresh(this.#bridge, id, account, paths, withinMs);
  }

  changeList(id: string, change: accounts.ListChange) {
    return accounts.changeList(this.#bridge, id, change);
  }

  accounts(id: string, cursor: string, limit: number) {
    return accounts.accountPage(this.#bridge, id, cursor, limit);
  }

  account(id: string, did: string) {
    return accounts.oneAccount(this.#bridge, id, did);
  }

  deadLetters(query: Parameters<typeof listDeadLetters>[1]) {
    const { subscriptions, outbox } = this.#bridge;
    if (query.subscription !== undefined) subscriptions.get(query.subscription);
    return listDeadLetters(outbox.packs, query);
  }

  resolveDeadLetters(action: 'replay' | 'delete', subscription: string, ids?: string[], error?: string) {
    return controls.resolveDeadLetters(this.#bridge, action, subscription, { ids, error });
  }

  deadGroups(id?: string) {
    const { subscriptions, outbox } = this.#bridge;
    return (id ? [subscriptions.get(id)] : subscriptions.all()).flatMap((one) => groupDeadLetters(outbox, one.id));
  }

  event(id: string, subscription?: string) {
    return events.eventOf(this.#bridge, id, subscription);
  }

  resendEvents(subscription: string, ids: string[]) {
    return events.resendEvents(this.#bridge, subscription, ids);
  }

  previewDraft(id: string, json: string) {
    return events.previewDraft(this.#bridge, id, json);
  }

  usage() {
    return countUse(this.#bridge, Date.now());
  }

  lexicons() {
    return this.#bridge.lexicons.list();
  }

  lexicon(nsid: string) {
    return JSON.stringify(this.#bridge.lexicons.get(nsid).document);
  }

  async putLexicon(nsid: string, json: string | undefined) {
    const bridge = this.#bridge;
    await bridge.lexicons.put(nsid, json && tryParse(json), controls.validatedCollections(bridge));
    bridge.log.add('admin', `Stored the lexicon ${nsid}.`);
  }

  deleteLexicon(nsid: string) {
    this.#bridge.lexicons.delete(nsid, controls.validatedCollections(this.#bridge));
    this.#bridge.log.add('admin', `Deleted the lexicon ${nsid}.`);
  }

  backfills() {
    const bridge = this.#bridge;
    return bridge.backfills.jobs
      .all()
      .filter(({ isOwn }) => !isOwn)
      .reverse()
      .map((job) => views.jobView(bridge, job, LISTED_FAILURES));
  }

  backfill(id: string) {
    return views.jobView(this.#bridge, this.#bridge.backfills.jobs.get(id));
  }

  async startBackfill(request: BackfillRequest) {
    const { subscriptions, handles, backfills } = this.#bridge;
    const scope = await scopeOf(request, subscriptions.get(request.subscription), handles);
    // Looked up again, since it may have been deleted while handles were resolved.
    return this.backfill(backfills.start(subscriptions.get(request.subscription).id, scope).id);
  }

  cancelBackfill(id: string) {
    this.#bridge.backfills.cancel(this.#bridge.backfills.jobs.get(id));
    return this.backfill(id);
  }

  claimStep(ticket: string) {
    return this.#bridge.backfills.claim(ticket);
  }

  async feedStep(ticket: string, records: ListedRecord[], rev?: string) {
    await this.#bridge.backfills.roomFor(ticket);
    return this.#bridge.backfills.feed(ticket, records, rev);
  }

  async settleStep(ticket: string, result: StepResult, wantsMore?: boolean) {
    const { backfills } = this.#bridge;
    const step = backfills.settle(ticket, result, wantsMore);
    if (!step) await backfills.pool.sent();
    return step;
  }
}
