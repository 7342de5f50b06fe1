export function byId<Kind extends HTMLElement = HTMLElement>(id: string): Kind {
  const found = document.getElementById(id);
  if (!found) throw new Error(`The page has no #${id}.`);
  return found as Kind;
}

/** Strings become text nodes, so nothing from the network is ever read as markup. */
export function element(tag: string, className: string, ...children: (string | Node)[]): HTMLElement {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export const fieldText = (form: HTMLFormElement, name: string): string =>
  String(new FormData(form).get(name) ?? '').trim();

/** Undefined for an empty field, so that its key is left out of the JSON. */
export function fieldList(form: HTMLFormElement, name: string, separator = /[\s,]+/): string[] | undefined {
  const values = new FormData(form).getAll(name).flatMap((value) => String(value).split(separator));
  const items = values.map((item) => item.trim()).filter(Boolean);
  return items.length > 0 ? items : undefined;
}
