import type { z } from 'zod';
import { RequestError } from './errors.ts';
import { plainLine, quoted } from './plain.ts';

const MAX_ISSUES = 5;

function describe(issue: z.core.$ZodIssue, root: string): string {
  const path = issue.path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`)).join('');
  const name = plainLine(path.replace(/^\./, '') || root, 100);
  if (issue.code !== 'unrecognized_keys') return `${name}: ${issue.message}`;
  return `${name}: unknown key ${issue.keys.slice(0, MAX_ISSUES).map(quoted).join(', ')}`;
}

/** Checks a caller's input, and refuses it with a 400 that names each wrong field. */
export function parseInput<Schema extends z.ZodType>(schema: Schema, input: unknown, root = 'body'): z.output<Schema> {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  // A misspelt key is often the cause of the other issues, so it goes first.
  const isUnknownKey = (issue: z.core.$ZodIssue) => Number(issue.code === 'unrecognized_keys');
  const issues = result.error.issues.toSorted((a, b) => isUnknownKey(b) - isUnknownKey(a));
  const lines = issues.slice(0, MAX_ISSUES).map((issue) => describe(issue, root));
  if (issues.length > MAX_ISSUES) lines.push(`and ${issues.length - MAX_ISSUES} more`);
  throw new RequestError(400, lines.join('; '));
}
