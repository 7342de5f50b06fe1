import type { Vitals } from '../../base/checkup.ts';
import { isRequestLimit, messageOf } from '../../base/errors.ts';
import { isoTime, plainLine } from '../../base/plain.ts';
import { within } from '../../base/timer.ts';
import type { Uses } from '../bridge.ts';

const MAX_ECHOES = 200;
const MINUTES_A_DAY = 1440;

export interface Echo {
  atMs: number;
  consumer: string;
}

type Parts = Uses<'openedMs' | 'connection' | 'dispatcher' | 'backfills' | 'activity' | 'log' | 'applier' | 'steering'>;

/**
 * Answers the doctor's questions about the cron, the queues and the settings. It is in memory alone, so it costs no
 * row.
 */
export class Diagnostics {
  readonly #startedMs = Date.now();
  #cronMs: number | undefined;
  /** By ticket. An echo can come before anyone waits for it. */
  readonly #echoes = new Map<string, Echo>();
  readonly #waiting = new Set<() => void>();

  sawCron(): void {
    this.#cronMs = Date.now();
  }

  echo(ticket: string, consumer: string): void {
    if (!this.#echoes.has(ticket)) this.#echoes.set(ticket, { atMs: Date.now(), consumer });
    const [oldest = ''] = this.#echoes.keys();
    if (this.#echoes.size > MAX_ECHOES) this.#echoes.delete(oldest);
    for (const check of this.#waiting) check();
  }

  /** Those that have come, once all have or the time is up. */
  async echoes(tickets: string[], withinMs: number): Promise<Echo[]> {
    const found = () => tickets.flatMap((ticket) => this.#echoes.get(ticket) ?? []);
    const all = Promise.withResolvers<void>();
    const check = () => (found().length === tickets.length ? all.resolve() : undefined);
    this.#waiting.add(check);
    check();
    await within(withinMs, all.promise).catch(() => {});
    this.#waiting.delete(check);
    return found();
  }

  vitals(parts: Parts, hasOldSettings: boolean): Vitals {
    const { dispatcher, backfills, activity } = parts;
    const { storageFailure } = parts.steering;
    const nowMs = Date.now();
    const secondsSince = (ms: number) => Math.round((nowMs - ms) / 1000);
    const logged = parts.log.recent();
    return {
      upSeconds: secondsSince(this.#startedMs),
      cronSecondsAgo: this.#cronMs === undefined ? null : secondsSince(this.#cronMs),
      hasOldSettings,
      settingsProblem: parts.applier.problem ?? null,
      storageFailure: storageFailure === undefined ? null : plainLine(messageOf(storageFailure)),
      frames: parts.connection.frames,
      queueMessages: dispatcher.demand.pools.reduce((sum, pool) => sum + pool.messages, backfills.pool.messages),
      since: isoTime(parts.openedMs),
      busiestMinute: Math.max(...activity.buckets(MINUTES_A_DAY, 1, nowMs).map(({ received }) => received)),
      metRequestLimit: logged.some(({ type, message }) => type === 'queue' && isRequestLimit(message)),
      consumersEnded: logged.filter(({ message }) => message.startsWith('A consumer ended on')).length,
    };
  }
}
