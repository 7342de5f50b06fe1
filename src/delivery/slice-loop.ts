import { logLine } from '../base/console.ts';
import { within } from '../base/timer.ts';
import { fromUtf8 } from '../base/utf8.ts';
import { type Arrival, MAX_IDLE_MS } from '../dispatch/consumer.ts';
import type { Hooks } from '../events/hooks.ts';
import { processorOf } from '../object/stub.ts';
import { decodePack } from '../outbox/packs/pack.ts';
import type { Handout, Report, Slice } from '../outbox/slices/messages.ts';
import type { Env } from '../settings/env.ts';
import { readReceipt, writeReceipt } from '../storage/receipts.ts';
import { WAKE_FORMAT } from '../storage/tickets.ts';
import { Tables } from '../table/index.ts';
import { sendContext } from './context.ts';
import { sendSlice, type Tell } from './send-slice.ts';

const CALL_TIMEOUT_MS = MAX_IDLE_MS + 3000;

interface Receipt {
  arrival: Arrival;
  reports: Report[];
}

async function deliver(slice: Slice, env: Env, hooks: Hooks, tables: Tables, tell: Tell): Promise<Report> {
  const entries = decodePack(slice.data);
  const context = sendContext(env, hooks, () => entries.map(({ body }) => fromUtf8(body)), tables);
  const report = await sendSlice(slice, entries, context, tell);
  if (context.settings.DEBUG) {
    const outcomes = report.results.map(({ count, outcome }) => `${count} ${outcome}`).join(', ');
    logLine('debug', 'pack', outcomes, { subscription: slice.subscription });
  }
  // First, so that the slice which the report sets off finds them.
  await context.lookUps.save();
  return report;
}

/** Hands in what the consumer that had this message before could not. */
export async function handInReceipt(env: Env, ticket: string): Promise<void> {
  const receipt = await readReceipt<Receipt>(env.RECEIPTS, WAKE_FORMAT, ticket);
  if (receipt) await processorOf(env).leave(receipt.arrival, receipt.reports);
}

/**
 * One consumer's work: it asks the object for a slice, sends it, and reports it as it asks for the next, until it is
 * told to end. It keeps each report until the object says that it is stored, since every deploy restarts the object.
 */
export async function runSliceLoop(env: Env, hooks: Hooks, ticket: string, arrival: Arrival): Promise<void> {
  const tables = new Tables(env);
  let reports: Report[] = [];
  let session: Awaited<ReturnType<ReturnType<typeof processorOf>['join']>> | undefined;
  const join = async () => {
    // Calls on what it returns are not billed again.
    session = await processorOf(env).join(arrival, reports);
    return session.next();
  };
  const hangUp = () => (session as Partial<Disposable> | undefined)?.[Symbol.dispose]?.();
  // If it is lost, the slice's last report says the same.
  const tell = (report: Report) => void (async () => session?.tell(report))().catch(() => {});
  const next = async (): Promise<Handout> => {
    try {
      return await within(CALL_TIMEOUT_MS, session ? session.next(reports.at(-1)) : join());
    } catch {
      hangUp();
    }
    try {
      return await within(CALL_TIMEOUT_MS, join());
    } catch (error) {
      await writeReceipt(env.RECEIPTS, WAKE_FORMAT, ticket, { arrival, reports } satisfies Receipt);
      throw error;
    }
  };
  for (let { slice, unsaved } = await next(); slice; { slice, unsaved } = await next())
    reports = [...reports.slice(reports.length - unsaved), await deliver(slice, env, hooks, tables, tell)];
  tables.close();
  hangUp();
}
