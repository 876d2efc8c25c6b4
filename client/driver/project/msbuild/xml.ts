// The XML of projects and solutions. Names are in lower case, since MSBuild ignores case.
import { normalizeEncoding } from "@exodus/bytes/encoding.js";
import { DOMParser, type Element } from "@xmldom/xmldom";
import { readText } from "../decode.js";
import { type Disk, refuse } from "../disk.js";

/** An element, and the file that it stands in. */
export interface Placed {
  readonly element: Element;
  readonly file: string;
}

export const nameOf = ({ element }: Placed): string => element.tagName.toLowerCase();
export const placeOf = ({ element, file }: Placed): string => `${file}:${element.lineNumber}`;
export const textOf = ({ element }: Placed): string => element.textContent ?? "";
export const attribute = ({ element }: Placed, name: string): string =>
  element.getAttribute(name) ?? "";

export function childrenOf({ element, file }: Placed): Placed[] {
  const children = [...element.childNodes].filter((node) => node.nodeType === node.ELEMENT_NODE);
  return children.map((child) => ({ element: child as Element, file }));
}

export function descendantsOf(placed: Placed): Placed[] {
  return childrenOf(placed).flatMap((child) => [child, ...descendantsOf(child)]);
}

/** `root` is the name that the outermost element must have, such as `Project`. */
export function parseXml(file: string, root: string, encoding: string | undefined): Placed {
  const what = root.toLowerCase();
  let text = readText(what, file, encoding);
  const declared = normalizeEncoding(/^<\?xml [^>]*encoding=["']([^"']*)/.exec(text)?.[1] ?? "");
  // A file that could be read this far in bytes is not UTF-16, whatever it declares.
  if (declared && !declared.startsWith("utf-")) text = readText(what, file, declared);
  let problem = "";
  const parser = new DOMParser({
    onError(level, message, context) {
      if (level === "warning") return;
      problem ||= `${file}:${context?.locator?.lineNumber || 1}: this is not valid XML: ${message}.`;
    },
  });
  let element: Element | null = null;
  try {
    const body = text.replace(/<\?xml .*?\?>/, "").trimEnd();
    element = parser.parseFromString(body, "text/xml").documentElement;
  } catch (error) {
    if (!problem) throw error;
  }
  if (problem) throw refuse(problem);
  if (element?.tagName === root) return { element, file };
  throw refuse(
    `${file}:${element?.lineNumber ?? 1}: this is not an MSBuild ${what}, which starts with <${root}>.`,
  );
}

export function parseProject(disk: Disk, file: string): Placed {
  return disk.remember(file, () => parseXml(file, "Project", disk.encoding));
}
