import { dig, isObject, tryParse } from '../../../base/json.ts';
import { fieldList, fieldText } from './dom.ts';

/** Between the subscription form and the JSON of the API. */

/** A disabled field is left out of the form's data, and so of the subscription. */
export function showFieldsOfType(form: HTMLFormElement): void {
  const type = fieldText(form, 'type');
  for (const label of form.querySelectorAll<HTMLElement>('[data-only]')) {
    label.hidden = !label.dataset.only?.split(' ').includes(type);
    label.querySelector('input, select, textarea')?.toggleAttribute('disabled', label.hidden);
  }
}

function fieldValue(form: HTMLFormElement, name: string, { part, input }: DOMStringMap): unknown {
  const text = fieldText(form, name);
  if (!text) return undefined;
  if (input === 'list' || input === 'checks') return fieldList(form, name);
  if (input === 'phrases') return fieldList(form, name, /\n/);
  if (input === 'number') return Number(text);
  if (input === 'flag' || input === 'choice') return text === 'true' || text;
  if (input !== 'json') return text;
  const value = tryParse(text);
  if (value === undefined) throw new Error(`${part}.${name}: is not JSON.`);
  return value;
}

export function readForm(form: HTMLFormElement): object {
  const partOf = (part: string) =>
    Object.fromEntries(
      Array.from(form.querySelectorAll<HTMLInputElement>(`[data-part="${part}"]`), ({ name, dataset }) => [
        name,
        fieldValue(form, name, dataset),
      ]),
    );
  return { destination: partOf('destination'), filter: partOf('filter'), ...partOf('') };
}

/** Each field of a subscription by its name in the form, as the form shows it. */
export function flatten(subscription: unknown): Map<string, string> {
  const parts = [dig(subscription, 'destination'), dig(subscription, 'filter')].filter(isObject);
  const inputOf = (name: string) => document.querySelector<HTMLElement>(`#subscription-form [name="${name}"]`);
  const top = Object.entries(subscription ?? {}).filter(
    ([name]) => name === 'id' || inputOf(name)?.dataset.part === '',
  );
  const shown = (name: string, value: unknown) => {
    const input = inputOf(name);
    if (isObject(value) && input?.dataset.input === 'pairs')
      return Object.entries(value)
        .map((pair) => pair.join(': '))
        .join('\n');
    if (input?.dataset.input === 'json') return JSON.stringify(value);
    return Array.isArray(value)
      ? value.join(input instanceof HTMLInputElement && input.type === 'text' ? ' ' : '\n')
      : String(value);
  };
  return new Map(
    [...parts.flatMap((part) => Object.entries(part)), ...top]
      .filter(([, value]) => value !== undefined && value !== null && value !== false)
      .map(([name, value]) => [name, shown(name, value)]),
  );
}

export function fillForm(form: HTMLFormElement, subscription: unknown): void {
  const values = flatten(subscription);
  for (const input of form.querySelectorAll<HTMLInputElement>('[name]')) {
    const value = values.get(input.name) ?? '';
    if (input.type === 'checkbox') input.checked = value === 'true' || value.split('\n').includes(input.value);
    else input.value = value;
  }
  showFieldsOfType(form);
}
