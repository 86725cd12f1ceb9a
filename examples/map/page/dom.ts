// Ids and names reach the document only through here, and only as text.
export function byId(id: string): HTMLElement {
  return document.getElementById(id) as HTMLElement;
}

export function element<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[K] {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** Leaves the same text alone, since a write costs a layout and ends a selection. */
export function setText(node: Element | null, text: string): void {
  if (node && node.textContent !== text) node.textContent = text;
}

export function tinted<T extends HTMLElement>(node: T, colour: string): T {
  node.style.setProperty('--colour', colour);
  return node;
}
