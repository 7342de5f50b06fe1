import { textOf } from '../../settings/values.ts';
import { DESTINATION_SETTINGS, fromSettings, SUBSCRIPTION_SETTINGS } from '../../subscriptions/input/from-settings.ts';
import { TAP_SETTINGS } from '../../subscriptions/input/tap-settings.ts';
import { say } from '../output.ts';
import { D1_BINDING } from './database.ts';
import type { Prompt } from './prompt.ts';
import { UserError } from './user-error.ts';
import { type Asked, CHANNEL_SETTINGS, QUESTIONS, USE_NAMES, USES, type Use } from './uses.ts';

const SCHEMAS: typeof SUBSCRIPTION_SETTINGS = { ...SUBSCRIPTION_SETTINGS, ...TAP_SETTINGS };
const MENU = USE_NAMES.map((name, index) => `  ${index + 1}. ${name.padEnd(9)}${USES[name].about}`).join('\n');

export const hasDestination = (known: Set<string>): boolean =>
  [...DESTINATION_SETTINGS, 'TAP_WEBHOOK_URL', ...CHANNEL_SETTINGS].some((name) => known.has(name));

/** A script may pipe in the webhook's URL as its first line, which is then given back as `url`. */
export async function askForUse(prompt: Prompt): Promise<{ use?: Use; url?: string }> {
  for (;;) {
    const text = textOf(await prompt.ask(`What is it for? Leave it empty to decide later.\n${MENU}`, 'Use'));
    const use = USE_NAMES.find((name, index) =>
      [name, `${name}s`, String(index + 1)].includes(text?.toLowerCase() ?? ''),
    );
    if (use || !text) return { use };
    if (!process.stdin.isTTY) return { use: 'webhooks', url: text };
    console.error('Give one of those names, or its number.');
  }
}

type Given = Record<string, string | undefined>;

/** Collects settings that a Worker does not have yet, from `given` or else from the user. */
class Interview {
  readonly answers: Record<string, string> = {};
  readonly prompt: Prompt;
  readonly known: Set<string>;
  readonly given: Given;
  /**
   * All destinations that settings make share one filter. An answer for a new one must not narrow it for those that
   * are there: a mirror would delete what no longer matches.
   */
  isFilterShared = false;

  constructor(prompt: Prompt, known: Set<string>, given: Given) {
    [this.prompt, this.known, this.given] = [prompt, known, given];
  }

  readonly has = (name: string): boolean => this.known.has(name) || name in this.answers;

  async ask(name: Asked, required = false, question = QUESTIONS[name]): Promise<void> {
    for (let line = this.given[name]; !this.has(name); line = undefined) {
      const text = textOf(line ?? (await this.prompt.ask(question, name)));
      const fault = text ? SCHEMAS[name]?.safeParse(text).error?.issues[0]?.message : required && 'is required';
      if (!fault && text) this.answers[name] = text;
      if (!fault) return;
      if (this.prompt.hasEnded) throw new UserError(`${name} ${fault}. Give it at the prompt, or in the environment.`);
      console.error(`${name}: ${fault}.`);
    }
  }

  async askToNarrow(name: Asked, required?: boolean, question?: string): Promise<void> {
    if (!this.isFilterShared || this.given[name]) await this.ask(name, required, question);
  }

  /** Sets what is neither known nor answered, without a question. */
  assume(name: string, value: string | undefined): void {
    if (value && !this.has(name)) this.answers[name] = value;
  }
}

/** The settings that a use still needs. */
export async function askForSettings(
  prompt: Prompt,
  use: Use | undefined,
  known: Set<string>,
  given: Given,
): Promise<Record<string, string>> {
  const interview = new Interview(prompt, known, given);
  const { answers, has } = interview;
  const { destinations = [], fixed = {} } = use ? USES[use] : {};
  await askForDestination(interview, use, destinations);
  await askForFilter(interview, use);
  for (const [name, value] of Object.entries(fixed)) if (destinations.some(has)) interview.assume(name, value);
  if (use === 'table' && !known.has('TABLE_BINDING') && !known.has('TABLE_URL')) {
    // The manual's queries need the links.
    interview.assume('TABLE_LINKS', textOf(given.TABLE_LINKS) ?? 'true');
    for (const name of ['TABLE_NAME', 'TABLE_MIRROR', 'JETSTREAM_REFERENCES'])
      interview.assume(name, textOf(given[name]));
    if (!has('TABLE_MIRROR')) await askWhoseRecords(interview, use);
  } else if (use !== 'table' && 'WEBHOOK_MIRROR' in answers) await askWhoseRecords(interview, use);
  return answers;
}

async function askForDestination(interview: Interview, use: Use | undefined, destinations: Asked[]): Promise<void> {
  const { known, given, has } = interview;
  const own: string[] = use === 'table' ? [...destinations, 'TABLE_BINDING'] : destinations;
  const others = DESTINATION_SETTINGS.filter((name) => known.has(name) && !own.includes(name));
  interview.isFilterShared = others.length > 0 && use !== 'tap';
  if (interview.isFilterShared && own.length > 0 && !own.some(has)) {
    say(`This Worker has ${others.join(' and ')}, and a second destination gets the same events.`);
    say('For a filter of its own, press Ctrl-C, and add a subscription on the dashboard instead.');
  }
  if (use === 'table') interview.assume('TABLE_BINDING', given.TABLE_BINDING);
  const hasChannel = use === 'tap' && CHANNEL_SETTINGS.some(has);
  for (const name of destinations) if (!own.some(has) && (given[name] || !hasChannel)) await interview.ask(name);
  if (use === 'table' && !own.some(has)) interview.assume('TABLE_BINDING', D1_BINDING);
  if ('TELEGRAM_BOT_TOKEN' in interview.answers) await interview.ask('TELEGRAM_CHAT_ID', true);
}

async function askForFilter(interview: Interview, use: Use | undefined): Promise<void> {
  const { answers, given, has } = interview;
  const { destinations = [], optional = [] } = use ? USES[use] : {};
  const isNewChannel = use === 'tap' && !destinations.some(has) && !CHANNEL_SETTINGS.some(has);
  const isNew = isNewChannel || destinations.some((name) => name in answers);
  if (DESTINATION_SETTINGS.some(has) && !has('JETSTREAM_KINDS')) await interview.ask('JETSTREAM_COLLECTIONS', true);
  for (const name of isNew ? optional : []) await interview.askToNarrow(name);
  // An empty answer means every collection, but with no setting at all there would be no channel.
  if (isNewChannel && !CHANNEL_SETTINGS.some(has)) answers.TAP_COLLECTION_FILTERS = '*';
  // Whoever asks for mentions and for words means either. A filter that is already deployed keeps its meaning.
  const topics = ['JETSTREAM_REFERENCES', 'JETSTREAM_KEYWORDS'];
  if (topics.every(has) && topics.some((name) => name in answers))
    interview.assume('JETSTREAM_MATCH', textOf(given.JETSTREAM_MATCH) ?? 'any');
}

/** For a new mirror, if its collections are too large to read for the whole network. */
async function askWhoseRecords(interview: Interview, use: Use | undefined): Promise<void> {
  const { prompt, known, given, answers, has } = interview;
  const collections =
    answers.JETSTREAM_COLLECTIONS ?? given.JETSTREAM_COLLECTIONS ?? (await recallCollections(prompt, known));
  if (has('JETSTREAM_DIDS') || !isTooLargeToRead(collections)) return;
  const name = use === 'table' ? 'TABLE_MIRROR' : 'WEBHOOK_MIRROR';
  const orAll = use === 'table' ? ' Leave it empty for everyone’s, from now on.' : '';
  const question = `A wildcard, or a collection of Bluesky’s own, is too much to read whole. Whose records?${orAll}`;
  await interview.askToNarrow('JETSTREAM_DIDS', use === 'mirror', question);
  if (has('JETSTREAM_DIDS')) return;
  answers[name] = 'from-now';
  say(`Older records will not be read, since there are too many: ${name} is from-now.`);
}

/** Cloudflare does not give a secret back. */
const recallCollections = async (prompt: Prompt, known: Set<string>) =>
  known.has('JETSTREAM_COLLECTIONS')
    ? prompt.ask('Which collections does this Worker follow? The answer does not change them.', 'JETSTREAM_COLLECTIONS')
    : '';

function isTooLargeToRead(collections: string): boolean {
  const mirror = { WEBHOOK_URL: 'https://app.example', WEBHOOK_MIRROR: 'true', JETSTREAM_COLLECTIONS: collections };
  return fromSettings(mirror).problems.some((problem) => problem.startsWith('WEBHOOK_MIRROR'));
}
