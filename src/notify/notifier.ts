import { logLine } from '../base/console.ts';
import { messageOf } from '../base/errors.ts';
import type { Settings } from '../settings/index.ts';
import { tellOwner } from './channels.ts';
import { review, type Trouble, told, type Watch } from './review.ts';

interface State {
  watch: Watch;
  /** The dashboard's. */
  origin?: string;
}

/**
 * Tells the owner. The object has one for all that it can see, and the cron one for the object itself. What has been
 * told is kept in KV, since storage may be the trouble.
 */
export class Notifier {
  readonly #kv: KVNamespace;
  readonly #settings: Settings;
  readonly #watcher: 'object' | 'cron';
  #state: State | undefined;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(kv: KVNamespace, settings: Settings, watcher: 'object' | 'cron') {
    this.#kv = kv;
    this.#settings = settings;
    this.#watcher = watcher;
  }

  /** Never rejects. News that does not go out is tried again at the next call. Gives the dashboard's origin. */
  review(troubles: Trouble[], origin?: string): Promise<string | undefined> {
    const turn = this.#turn.then(() => this.#review(troubles, origin));
    this.#turn = turn;
    return turn;
  }

  async #review(troubles: Trouble[], newOrigin: string | undefined): Promise<string | undefined> {
    const key = `notify:1:${this.#watcher}`;
    const warn = (error: unknown) => void logLine('warn', 'notify', messageOf(error));
    const before = this.#state ?? (await this.#kv.get<State>(key, 'json').catch(warn)) ?? { watch: [] };
    const origin = newOrigin ?? before.origin;
    let { watch, news } = review(before.watch, troubles, Date.now());
    for (const piece of news)
      if (await tellOwner(this.#settings, piece, origin)) watch = told(watch, piece.keys, Date.now());
    this.#state = { watch, origin };
    // The Free plan has 1,000 writes a day. The object remembers the rest by itself, which the cron cannot.
    const worthKeeping = (state: State) =>
      JSON.stringify([
        state.origin,
        state.watch.flatMap(([name, one]) =>
          this.#watcher === 'cron' ? [name, one.isTold, one.differsSinceMs] : one.isTold ? [name] : [],
        ),
      ]);
    if (worthKeeping(this.#state) !== worthKeeping(before))
      await this.#kv.put(key, JSON.stringify(this.#state)).catch(warn);
    return origin;
  }
}
