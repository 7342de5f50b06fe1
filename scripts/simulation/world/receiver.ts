import { type Act, choiceOf, type Fault } from '../acts.ts';
import type { Call, Reply } from '../platform/requests.ts';
import type { Scene } from '../scene.ts';
import { type Account, type Accounts, type Change, COLLECTIONS, nameOf } from './accounts.ts';

/** An event as it was sent. */
export interface Sent {
  id: string;
  account: Account;
  path: string;
  isDelete: boolean;
  /** Read from a PDS or made by a repair, and not taken from the stream. */
  isCopy: boolean;
  /** What it shows. A repair's delete shows no one change. */
  change: Change | undefined;
}

export interface Arrival {
  atMs: number;
  closedMs: number;
  events: Sent[];
  /** Requests open at the receiver, this one included. */
  open: number;
  status: Reply['status'];
  isStored: boolean;
  /** The events that it failed for. A request that fails for the receiver's own reasons has all of them. */
  blamed: Sent[];
}

interface Payload {
  id?: string;
  did: string;
  kind: string;
  backfill?: boolean;
  commit?: { rev?: string; operation: string; collection: string; rkey: string; record?: { n: number } };
}

export function readEvent(accounts: Accounts, payload: Payload, id: string): Sent {
  const { commit, did, kind, backfill = false } = payload;
  const account = accounts.find(did);
  if (!account) throw new Error(`A receiver was sent an event of ${did}, which no filter takes.`);
  const n: number | undefined = commit ? commit.record?.n : Reflect.get(payload, kind).n;
  const live = backfill ? undefined : accounts.byRev.get(commit?.rev ?? '');
  const change = n === undefined ? live : accounts.changes[n];
  const path = commit ? `${commit.collection}/${commit.rkey}` : '';
  return { id, account, path, isDelete: commit?.operation === 'delete', isCopy: backfill, change };
}

export const showSent = (sent: Sent): string =>
  `${nameOf(sent)} ${sent.isCopy ? 'copy ' : ''}${sent.isDelete ? 'delete ' : ''}#${sent.change?.n ?? '?'}`;

/** An app that upserts and deletes by URI, in the order of arrival. */
export class Receiver {
  readonly id: string;
  readonly arrivals: Arrival[] = [];
  /** The change that wrote each row, by account and path. */
  readonly table = new Map<Account, Map<string, Change | undefined>>();
  latencyMs: number;
  /** Answers in place of the faults, unless it gives undefined. */
  intercept: (events: Sent[], call: Call) => Partial<Reply> | undefined = () => undefined;
  readonly #scene: Scene;
  readonly #accounts: Accounts;
  /** What each act against one record has settled on: the first thing that came. */
  readonly #disliked = new Map<Act, string>();
  #open = 0;

  constructor(scene: Scene, accounts: Accounts, id: string, latencyMs: number) {
    this.#scene = scene;
    this.#accounts = accounts;
    this.id = id;
    this.latencyMs = latencyMs;
  }

  /** The events that it has stored, repeats included. */
  get stored(): Sent[] {
    return this.arrivals.flatMap(({ isStored, events }) => (isStored ? events : []));
  }

  rowsOf(account: Account): Map<string, Change | undefined> {
    const rows = this.table.get(account) ?? new Map();
    this.table.set(account, rows);
    return rows;
  }

  answer(call: Call): Reply {
    const scene = this.#scene;
    const body = JSON.parse(call.body);
    const events = ((body.events ?? [body]) as Payload[]).map((payload) =>
      readEvent(this.#accounts, payload, payload.id ?? call.headers['webhook-id'] ?? ''),
    );
    const poison = this.#fault('platform ends the consumers of a record');
    const poisoned = poison ? events.filter((sent) => this.#isDisliked(poison, sent)) : [];
    if (poisoned.length > 0) {
      const times = { atMs: scene.nowMs, closedMs: scene.nowMs };
      this.arrivals.push({ ...times, events, open: this.#open, status: 'none', isStored: false, blamed: poisoned });
      call.life.end();
      return { status: 'none', afterMs: 0 };
    }
    const slow = this.#slowness();
    const { blamed = events, ...given } = this.#judge(events, call);
    const reply = { status: 200, afterMs: slow ? choiceOf(slow, [1000, 4000, 9000]) : this.latencyMs, ...given };
    const isStored = reply.status === 200;
    if (isStored && scene.random.fraction() < (this.#fault('receiver loses its answers')?.share ?? 0))
      reply.status = 'reset';
    const { status } = reply;
    const times = { atMs: scene.nowMs, closedMs: Number.POSITIVE_INFINITY };
    const arrival = { ...times, events, open: ++this.#open, status, isStored, blamed: status === 200 ? [] : blamed };
    this.arrivals.push(arrival);
    call.onClose = () => {
      call.onClose = undefined;
      arrival.closedMs = scene.nowMs;
      this.#open--;
    };
    for (const sent of isStored ? events : []) this.#store(sent);
    scene.note(`${this.id} ${isStored ? 'stores' : 'fails'} (${status}) ${events.map(showSent).join(', ')}`);
    return reply;
  }

  /** Some receivers are slow for every request, and some for one in seven. */
  #slowness(): Act | undefined {
    const act = this.#fault('receiver is slow');
    return act && this.arrivals.length % choiceOf(act, [7, 1], 3) === 0 ? act : undefined;
  }

  #store({ account, path, isDelete, change }: Sent): void {
    if (isDelete) this.rowsOf(account).delete(path);
    else if (path) this.rowsOf(account).set(path, change);
  }

  #judge(events: Sent[], call: Call): Partial<Reply> & { blamed?: Sent[] } {
    const given = this.intercept(events, call);
    if (given) return given;
    const [down, busy] = [this.#fault('receiver is down'), this.#fault('receiver answers 429')];
    if (down) return { status: choiceOf(down, [503, 'reset'] as const) };
    if (this.#fault('receiver hangs')) return { status: 'none' };
    if (busy) return { status: 429, headers: choiceOf<Reply['headers']>(busy, [{}, { 'retry-after': '20' }]) };
    for (const [does, dislikes] of this.#dislikes) {
      const act = this.#fault(does);
      const blamed = act ? events.filter((sent) => dislikes(act, sent)) : [];
      if (act && blamed.length > 0) return { status: choiceOf(act, [400, 500], 5), blamed };
    }
    return {};
  }

  /** Whether this act, while it is on, makes it refuse the event. */
  refuses(act: Act, sent: Sent): boolean {
    if (act.does === 'receiver refuses a record') return this.#disliked.get(act) === nameOf(sent);
    return this.#dislikes.some(([does, dislikes]) => does === act.does && dislikes(act, sent));
  }

  #isDisliked(act: Act, sent: Sent): boolean {
    if (!this.#disliked.has(act)) this.#disliked.set(act, nameOf(sent));
    return this.#disliked.get(act) === nameOf(sent);
  }

  readonly #dislikes: [Fault, (act: Act, sent: Sent) => boolean][] = [
    ['receiver refuses a record', (act, sent) => this.#isDisliked(act, sent)],
    ['receiver refuses an account', (act, { account }) => account === this.#accounts.at(act.account)],
    ['receiver refuses a collection', (act, { path }) => path.startsWith(choiceOf(act, COLLECTIONS))],
    ['receiver refuses a share', (act, { change }) => (change?.n ?? 1) % choiceOf(act, [4, 25]) === 0],
  ];

  #fault(does: Fault): Act | undefined {
    return this.#scene.faults(does).find(({ subscription }) => subscription === this.id);
  }
}
