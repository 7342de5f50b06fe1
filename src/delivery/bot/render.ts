import { dig, isObject } from '../../base/json.ts';
import { PLACEHOLDER } from '../../subscriptions/template.ts';
import type { Run } from './post-text.ts';

/** Fills a template. It is walked once and as data, so a stranger's text can add neither a field nor a placeholder. */

export type Values = Record<string, unknown>;

/** Only scalars: an object would bring a stranger's fields with it. */
function scalar(values: Values, name: string): string | number | boolean | undefined {
  const value = dig(values, ...name.split('.'));
  return typeof value === 'string'
    ? value.toWellFormed()
    : typeof value === 'number' || typeof value === 'boolean'
      ? value
      : undefined;
}

/** A field that is only a placeholder keeps its value's type, and is left out if there is none. */
export function render(template: unknown, values: Values): unknown {
  if (Array.isArray(template)) return template.map((item) => render(item, values)).filter((item) => item !== undefined);
  if (isObject(template))
    return Object.fromEntries(Object.entries(template).map(([key, item]) => [key, render(item, values)]));
  if (typeof template !== 'string') return template;
  const [only] = template.matchAll(PLACEHOLDER);
  if (only?.[0] === template) return scalar(values, only[1] ?? '');
  return runsOf(template, values)
    .map(({ text }) => text)
    .join('');
}

const ADDRESS = /(\{\{\s*link\s*\}\}|https?:\/\/(?:\{\{[^{}]*\}\}|[^\s{}])*(?:\{\{[^{}]*\}\}|[^\s{}.,;:!?)]))/;

/** A text's own words, the values put into it, and the links that the template makes. */
export function runsOf(template: string, values: Values): Run[] {
  const textOf = (name: string) => String(scalar(values, name) ?? '');
  const inAddress = (_: string, name: string) =>
    name.startsWith('record.') ? encodeURIComponent(textOf(name)) : textOf(name);
  return template.split(ADDRESS).flatMap((piece, index): Run[] => {
    if (index % 2 === 1) return [{ kind: 'link', text: piece.replace(PLACEHOLDER, inAddress) }];
    return piece
      .split(PLACEHOLDER)
      .map((text, at) => (at % 2 === 1 ? { kind: 'value', text: textOf(text) } : { kind: 'own', text }));
  });
}
