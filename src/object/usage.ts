import type { Use } from '../notify/quotas.ts';
import type { Uses } from './bridge.ts';

/** Two alarms and two calls of the cron in each minute. */
const OWN_REQUEST_EVERY_MS = 15_000;
/** A write, a read and a delete. */
const OPERATIONS_A_MESSAGE = 3;
/** At most: its consumer joins, and may leave by way of a receipt. */
const REQUESTS_A_MESSAGE = 2;
/** Cloudflare bills so many frames of a socket as one request. */
const FRAMES_A_REQUEST = 20;

type Parts = Uses<'db' | 'dispatcher' | 'backfills' | 'connection' | 'quotas' | 'openedMs'>;

/** Turns what the parts have counted into the units that Cloudflare bills, and gives the day's use so far. */
export function countUse({ db, dispatcher, backfills, connection, quotas, openedMs }: Parts, nowMs: number): Use {
  const messages = dispatcher.demand.messages + backfills.pool.messages;
  const requests =
    REQUESTS_A_MESSAGE * messages + connection.frames / FRAMES_A_REQUEST + (nowMs - openedMs) / OWN_REQUEST_EVERY_MS;
  return quotas.count(
    {
      'queue operations': OPERATIONS_A_MESSAGE * messages,
      'rows written': db.rowsWritten,
      'object requests': requests,
    },
    nowMs,
  );
}
