export type Child = Node | string | false | undefined;

/** Strings become text nodes. Nothing in the page is ever parsed as markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child): child is Node | string => Boolean(child)));
  return node;
}

type Box = Partial<Record<"left" | "top" | "width" | "height", number>>;

export function placed(node: HTMLElement, box: Box): HTMLElement {
  for (const [property, pixels] of Object.entries(box))
    node.style.setProperty(property, `${pixels}px`);
  return node;
}

export function titled(node: HTMLElement, title: string): HTMLElement {
  node.title = title;
  return node;
}

export function button(className: string, onPress: () => void, ...label: Child[]): HTMLElement {
  const node = element("button", className, ...label);
  node.addEventListener("click", onPress);
  return node;
}

export function clamp(value: number, least: number, most: number): number {
  return Math.max(least, Math.min(most, value));
}

export function figure(amount: number): string {
  return amount.toLocaleString("en-US");
}
