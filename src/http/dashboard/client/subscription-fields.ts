import { dig, isObject, tryParse } from '../../../text/json.ts';
import { fieldList, fieldText } from './dom.ts';

/** Between the subscription form and the JSON of the API. */

/** A disabled field is left out of the form's data, and so of the subscription. */
export function showFieldsOfType(form: HTMLFormElement): void {
  const type = fieldText(form, 'type');
  for (const label of form.querySelectorAll<HTMLElement>('[data-only]')) {
    label.hidden = !label.dataset.only?.split(' ').includes(type);
    label.querySelector('input')?.toggleAttribute('disabled', label.hidden);
  }
}

export function readForm(form: HTMLFormElement): object {
  const text = (name: string) => fieldText(form, name) || undefined;
  const number = (name: string) => text(name) && Number(text(name));
  const list = (name: string) => fieldList(form, name);
  const where = text('where') && tryParse(fieldText(form, 'where'));
  if (text('where') && where === undefined) throw new Error('filter.where: is not JSON.');
  return {
    destination: {
      type: text('type'),
      url: text('url'),
      bearerToken: text('bearerToken'),
      secrets: list('secrets'),
      batchSize: number('batchSize'),
      concurrency: number('concurrency'),
      botToken: text('botToken'),
      chatId: text('chatId'),
    },
    filter: {
      collections: list('collections'),
      kinds: list('kinds'),
      operations: list('operations'),
      dids: list('dids'),
      keywords: fieldList(form, 'keywords', /\n/),
      references: list('references'),
      where,
      validate: text('validate') && true,
      hook: text('hook'),
    },
    ordered: text('ordered') === 'account' ? 'account' : text('ordered') !== undefined,
    ratePerMinute: number('ratePerMinute'),
    transform: text('transform'),
  };
}

/** Each field of a subscription by its name in the form, as the form shows it. */
export function flatten(subscription: unknown): Map<string, string> {
  const parts = [dig(subscription, 'destination'), dig(subscription, 'filter')].filter(isObject);
  const top = ['id', 'ordered', 'ratePerMinute', 'transform'].map((name) => [name, dig(subscription, name)] as const);
  const shown = (name: string, value: unknown) => {
    if (!Array.isArray(value)) return String(value);
    return name === 'where' ? JSON.stringify(value) : value.join(name === 'secrets' ? ' ' : '\n');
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
