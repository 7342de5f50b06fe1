import { Buffer } from 'node:buffer';
import { createHmac } from 'node:crypto';

/** The headers of Standard Webhooks 1.0, with a signature for each secret so that they can be rotated. */
export function webhookHeaders(id: string, body: Uint8Array, secrets: string[], nowMs: number): Record<string, string> {
  if (secrets.length === 0) return { 'webhook-id': id };
  const timestamp = String(Math.floor(nowMs / 1000));
  const signatures = secrets.map((secret) => {
    const key = Buffer.from(secret.slice('whsec_'.length), 'base64');
    return `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.`).update(body).digest('base64')}`;
  });
  return { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': signatures.join(' ') };
}
