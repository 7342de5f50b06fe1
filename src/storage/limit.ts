import type { Database } from './database.ts';

/** What an object may hold on each plan, less a tenth. */
const [FREE_MB, PAID_MB] = [900, 9000];
const NEAR_FREE_MB = 800;

/**
 * The limit of the whole database. Unless it is set, it is the Free plan's. A connector that counted on more before
 * there was such a limit, by what it held or by its backlog limit, keeps the Paid plan's.
 */
export function storageLimitMb(db: Database, settings: { MAX_STORAGE_MB?: number; MAX_BACKLOG_MB: number }): number {
  if (db.foundFormat === 1 && db.bytes > NEAR_FREE_MB * 1e6) db.save('heldMore', true);
  const needsMore = settings.MAX_BACKLOG_MB > NEAR_FREE_MB || db.load<boolean>('heldMore');
  return settings.MAX_STORAGE_MB ?? (needsMore ? PAID_MB : FREE_MB);
}
