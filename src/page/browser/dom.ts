// Text enters the page only through this file, as text nodes and attributes, with what could steer it escaped.
import { printable } from '../../common/text.js';

export type Child = Node | string | false | undefined;
type Attributes = Record<string, string | undefined>;

export function setAttributes(element: Element, attributes: Attributes): void {
  for (const [name, value] of Object.entries(attributes)) {
    const safe = value === undefined ? null : printable(value);
    if (safe === null) element.removeAttribute(name);
    else if (element.getAttribute(name) !== safe) element.setAttribute(name, safe);
  }
}

const nodesOf = (children: readonly Child[]): Node[] =>
  children.flatMap((child) => (typeof child === 'string' ? new Text(printable(child)) : child || []));

export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  setAttributes(element, attributes);
  element.append(...nodesOf(children));
  return element;
}

export function svg(tag: string, attributes: Attributes, ...children: Node[]): SVGElement {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  setAttributes(element, attributes);
  element.append(...children);
  return element;
}

function patch(old: Node, fresh: Node): void {
  if (old.isEqualNode(fresh)) return;
  if (old instanceof Element && fresh instanceof Element) {
    for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
    setAttributes(old, Object.fromEntries(Array.from(fresh.attributes, ({ name, value }) => [name, value])));
    fill(old, ...fresh.childNodes);
  } else old.nodeValue = fresh.nodeValue;
}

/** Gives an element this content. Nodes that are there already are reused, so focus and selections survive. */
export function fill(element: Element, ...children: Child[]): void {
  const nodes = nodesOf(children);
  for (const [index, fresh] of nodes.entries()) {
    const old = element.childNodes[index];
    if (!old) element.append(fresh);
    else if (old.nodeName === fresh.nodeName) patch(old, fresh);
    else old.replaceWith(fresh);
  }
  while (element.childNodes.length > nodes.length) element.lastChild?.remove();
}

/** Makes these very elements the children. Those that are in order do not move, so they keep the focus. */
export function place(parent: Element, children: readonly Element[]): void {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  for (const [index, child] of children.entries()) {
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index] ?? null);
  }
}

export const timeOfDay = (seconds: number): string => new Date(1000 * seconds).toTimeString().slice(0, 8);
