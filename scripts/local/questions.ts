import { createInterface } from 'node:readline';
import { textOf } from '../../src/settings/values.ts';
import { RESERVED_IDS, SUBSCRIPTION_SETTINGS } from '../../src/subscriptions/from-settings.ts';
import { UserError } from './user-error.ts';

const QUESTIONS = {
  WEBHOOK_URL: 'Where should events be posted? Leave it empty to add subscriptions later.',
  JETSTREAM_COLLECTIONS: 'Which collections? For example app.bsky.feed.post, or com.example.* for all of an app’s.',
};

/** The settings that a first subscription still needs, from the environment or else from the user. */
export async function askForSettings(known: Set<string>): Promise<Record<string, string>> {
  using terminal = createInterface({ input: process.stdin, output: process.stdout });
  terminal.on('SIGINT', () => process.exit(130));
  const lines = terminal[Symbol.asyncIterator]();
  const answers: Record<string, string> = {};

  const ask = async (name: keyof typeof QUESTIONS, required: boolean) => {
    for (let given = process.env[name], ended = false; ; given = undefined) {
      if (given === undefined) {
        // The prompt is written by hand, since `prompt` throws once piped input has ended.
        terminal.setPrompt(`${name}: `);
        process.stdout.write(`${QUESTIONS[name]}\n${name}: `);
        const line = await lines.next();
        [given, ended] = [line.value, line.done === true];
      }
      const text = textOf(given);
      const fault = text
        ? SUBSCRIPTION_SETTINGS[name]?.safeParse(text).error?.issues[0]?.message
        : required && 'is required';
      if (!fault && text) answers[name] = text;
      if (!fault) return;
      if (ended) throw new UserError(`${name} ${fault}. Give it at the prompt, or in the environment.`);
      console.error(`${name}: ${fault}.`);
    }
  };

  const hasDestination = () => [...RESERVED_IDS.values()].some((name) => known.has(name) || name in answers);
  if (!hasDestination()) await ask('WEBHOOK_URL', false);
  const needsCollections = !known.has('JETSTREAM_COLLECTIONS') && !known.has('JETSTREAM_KINDS');
  if (hasDestination() && needsCollections) await ask('JETSTREAM_COLLECTIONS', true);
  return answers;
}
