import { isUtf8 } from 'node:buffer';
import type { Context } from 'hono';
import type { z } from 'zod';
import type { Actor } from '../base/actor.ts';
import { readUpTo } from '../base/body.ts';
import { isRequestError, messageOf, RequestError } from '../base/errors.ts';
import { parseInput } from '../base/parse.ts';
import { plainLine } from '../base/plain.ts';
import type { Hooks } from '../events/hooks.ts';
import { type ProcessorStub, processorOf } from '../object/stub.ts';
import type { Env } from '../settings/env.ts';

export type App = { Bindings: Env; Variables: { hooks: Hooks; actor?: Actor } };

const MAX_BODY_BYTES = 1_000_000;
const MAX_STEPS = 40;

/** The object. A request that can change something tells it who is asking. */
export function processor(c: Context<App>): ProcessorStub {
  const [stub, { actor }] = [processorOf(c.env), c.var];
  if (!actor || c.req.method === 'GET') return stub;
  return new Proxy({} as ProcessorStub, {
    get:
      (_, method) =>
      (...args: unknown[]) =>
        stub.as(actor, String(method), args),
  });
}

/** Calls the object again for as long as that gets further: each call has its own allowance of requests. */
export async function inSteps<Result>(call: () => Promise<Result>): Promise<Result> {
  for (let step = 1, before = ''; ; step++) {
    try {
      return await call();
    } catch (error) {
      if (!isRequestError(error) || !('isUnfinished' in error) || error.message === before || step >= MAX_STEPS)
        throw error;
      before = error.message;
    }
  }
}

export async function bodyText(c: Context<App>): Promise<string> {
  const tooLarge = new RequestError(413, 'The body is larger than the limit of 1 MB.');
  if (Number(c.req.header('content-length')) > MAX_BODY_BYTES) throw tooLarge;
  const body = await readUpTo(c.req.raw.body, MAX_BODY_BYTES);
  if (body.tooLarge) throw tooLarge;
  if (body.text.includes('\0')) throw new RequestError(400, 'The body looks like UTF-16. Send it as UTF-8.');
  if (!isUtf8(body.bytes)) throw new RequestError(400, 'The body is not UTF-8. Save it as UTF-8.');
  return body.text;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    // The parser quotes the text around the fault, which may be a secret.
    const cause = plainLine(messageOf(error).replace(/, .*is not valid JSON$/s, ''), 100);
    throw new RequestError(400, `The body is not JSON: ${cause}.`);
  }
}

/** The body's text, checked to be JSON, or undefined if it is empty. */
export async function optionalJsonText(c: Context<App>): Promise<string | undefined> {
  const text = (await bodyText(c)).trim();
  if (text) parseJson(text);
  return text || undefined;
}

export const jsonBody = async <Schema extends z.ZodType>(c: Context<App>, schema: Schema) =>
  parseInput(schema, parseJson((await bodyText(c)).trim() || '{}'));

/** An empty parameter is unset. */
export const queryOf = <Schema extends z.ZodType>(c: Context<App>, schema: Schema) =>
  parseInput(schema, Object.fromEntries(Object.entries(c.req.query()).filter(([, value]) => value !== '')), 'query');

/** Answers with JSON text that holds events, which parsing would alter. */
export const rawJson = (c: Context<App>, text: string) => c.body(text, 200, { 'Content-Type': 'application/json' });
