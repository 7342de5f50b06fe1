import { plainLine } from '../../base/plain.ts';
import type { Destination } from '../../subscriptions/schema.ts';
import { redact } from '../../subscriptions/secrets.ts';
import type { Sender } from './destination.ts';
import { sendDiscord } from './discord.ts';
import { sendSlack } from './slack.ts';
import { sendTelegram } from './telegram.ts';
import { sendWebhook } from './webhook.ts';

type Type = Destination['type'];

const SENDERS: { [Name in Type]: Sender<Name> } = {
  webhook: sendWebhook,
  discord: sendDiscord,
  slack: sendSlack,
  telegram: sendTelegram,
};

/** The error of the answer is one line, with the destination's secrets taken out. */
export const send: Sender<Type> = async (destination, batch, context) => {
  const answer = await (SENDERS[destination.type] as Sender<Type>)(destination, batch, context);
  return answer.error ? { ...answer, error: plainLine(redact(answer.error, destination), 500) } : answer;
};
