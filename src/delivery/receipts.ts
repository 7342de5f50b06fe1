import { logLine } from '../base/console.ts';
import { messageOf } from '../base/errors.ts';
import type { Report } from '../outbox/messages.ts';
import { FORMAT } from '../storage/tickets.ts';

/**
 * A receipt is a report that could not be handed to the object, kept in KV for whoever next gets the ticket.
 * None is read before one could have been written, because KV would cache the miss for a minute.
 * A KV failure never blocks a delivery: at worst the pack is sent again.
 */
const TTL_SECONDS = 4 * 86_400;

const keyOf = (ticket: string) => `receipt:${FORMAT}:${ticket}`;

function warn(error: unknown): null {
  logLine('warn', 'receipt', messageOf(error));
  return null;
}

export async function readReceipt(kv: KVNamespace, ticket: string): Promise<Report | null> {
  try {
    return await kv.get<Report>(keyOf(ticket), 'json');
  } catch (error) {
    return warn(error);
  }
}

export async function writeReceipt(kv: KVNamespace, ticket: string, report: Report): Promise<void> {
  try {
    await kv.put(keyOf(ticket), JSON.stringify(report), { expirationTtl: TTL_SECONDS });
  } catch (error) {
    warn(error);
  }
}
