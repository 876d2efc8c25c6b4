// Items and their metadata. Each type is evaluated when it is first asked for, so that one which
// does not affect the compile cannot be an error.
import { posix } from "node:path";
import { absolute, refuse, withSlashes } from "../disk.js";
import { admit } from "./conditions.js";
import { expand, type Scope } from "./expressions.js";
import { doubted, splitList, unknown } from "./values.js";
import { attribute, childrenOf, nameOf, type Placed, placeOf, textOf } from "./xml.js";

export interface Item {
  /** As the project spells it, or absolute if a wildcard found it. */
  readonly include: string;
  /** The file and line that add it. */
  readonly place: string;
  /** By name in lower case. */
  readonly metadata: Map<string, string>;
}

/** An ItemGroup or an ItemDefinitionGroup. */
export interface Group {
  readonly placed: Placed;
  /** The properties that it sees. */
  readonly scope: Scope;
  /** The unknown condition that it stands under, or "". */
  readonly doubt: string;
  readonly inTarget?: boolean;
}

const NOT_METADATA = /^(Include|Exclude|Remove|Update|Condition|Label|KeepDuplicates)$/;
const ITEM_LIST = /@\(\s*(\w+)\s*(?:->\s*'([^']*)'\s*)?(?:,\s*'([^']*)'\s*)?\)/g;

export class Items {
  private readonly byType = new Map<string, Item[]>();

  constructor(
    private readonly folder: string,
    private readonly groups: readonly Group[],
    private readonly madeByTasks: ReadonlyMap<string, string>,
  ) {}

  /** The items of a type, with the metadata that their definitions and they themselves give. */
  of(typeName: string): Item[] {
    const type = typeName.toLowerCase();
    const task = this.madeByTasks.get(type);
    if (task) throw refuse(`${task} adds ${typeName} items, and dmad runs no task.`);
    const known = this.byType.get(type);
    if (known) return known;
    // Stored before it is filled, so that a type that refers to itself sees the items so far.
    const items: Item[] = [];
    this.byType.set(type, items);
    for (const element of this.elements("itemgroup", type)) this.apply(element, type, items);
    return items;
  }

  /** An item that the project does not list, with the metadata of its type's definitions. */
  define(type: string, include: string, place: string): Item {
    const item = { include, place, metadata: new Map<string, string>() };
    for (const definition of this.elements("itemdefinitiongroup", type.toLowerCase())) {
      const doubt = admit(definition.placed, this.scopeOf(definition, item), definition.doubt);
      if (doubt !== undefined) this.setMetadata(definition, item, doubt);
    }
    return item;
  }

  /** The elements of one type, in the groups of one kind whose conditions may hold. */
  private *elements(kind: string, type: string): Iterable<Group> {
    for (const group of this.groups) {
      if (nameOf(group.placed) !== kind) continue;
      const children = childrenOf(group.placed).filter((child) => nameOf(child) === type);
      if (children.length === 0) continue;
      const doubt = admit(group.placed, this.scopeOf(group), group.doubt);
      if (doubt !== undefined) yield* children.map((placed) => ({ ...group, placed, doubt }));
    }
  }

  private apply(element: Group, type: string, items: Item[]): void {
    const { placed } = element;
    const has = (name: string): boolean => placed.element.hasAttribute(name);
    if (element.inTarget && !has("Include") && !has("Remove")) {
      // In a target this changes every item for which its condition holds.
      for (const item of items) {
        const doubt = admit(placed, this.scopeOf(element, item), element.doubt);
        if (doubt !== undefined) this.setMetadata(element, item, doubt);
      }
      return;
    }
    const doubt = admit(placed, this.scopeOf(element), element.doubt);
    if (doubt === undefined) return;
    const identity = ({ include }: Item): string => absolute(this.folder, include).toLowerCase();
    const [excluded, removed, updated] = ["Exclude", "Remove", "Update"].map(
      (name) => new Set(this.named(element, name, doubt).map(identity)),
    );
    const included = this.named(element, "Include", doubt);
    for (const item of has("Remove") || has("Update") ? items.splice(0) : []) {
      if (updated?.has(identity(item))) this.setMetadata(element, item, "");
      if (!removed?.has(identity(item))) items.push(item);
    }
    for (const origin of included) {
      if (excluded?.has(identity(origin))) continue;
      const item = this.define(type, origin.include, placeOf(placed));
      for (const [name, value] of origin.metadata) item.metadata.set(name, value);
      this.setMetadata(element, item, "");
      items.push(item);
    }
  }

  /** What an attribute names. An item that comes from `@(Other)` brings its metadata. */
  private named(element: Group, name: string, doubt: string): Item[] {
    const { placed, scope } = element;
    if (!placed.element.hasAttribute(name)) return [];
    const place = placeOf(placed);
    const entries = doubted(expand(scope, attribute(placed, name)), doubt).split(";");
    return entries.flatMap((entry) => {
      const [, other] = /^\s*@\((\w+)\)\s*$/.exec(entry) ?? [];
      if (other) return [...this.of(other)];
      return splitList(`${place}: the item`, this.expandItems(entry))
        .flatMap((path) => (/[*?]/.test(path) ? scope.disk.glob(this.folder, path) : [path]))
        .map((include) => ({ include, place, metadata: new Map() }));
    });
  }

  private setMetadata(element: Group, item: Item, outerDoubt: string): void {
    const scope = this.scopeOf(element, item);
    const set = (name: string, text: string, doubt: string): unknown =>
      item.metadata.set(name.toLowerCase(), doubted(expand(scope, text), doubt));
    for (const { name, value } of element.placed.element.attributes) {
      if (!NOT_METADATA.test(name)) set(name, value, outerDoubt);
    }
    for (const child of childrenOf(element.placed)) {
      const doubt = admit(child, scope, outerDoubt);
      if (doubt !== undefined) set(nameOf(child), textOf(child), doubt);
    }
  }

  private scopeOf({ scope }: Group, item?: Item): Scope {
    return { ...scope, expandItems: (text) => this.expandItems(text, item) };
  }

  /** Replaces `@(Type)`, and `%(Metadata)` by that of `item`. */
  expandItems(text: string, item?: Item): string {
    return text
      .replace(ITEM_LIST, (_, type: string, transform = "%(Identity)", separator = ";") =>
        this.of(type)
          .map((other) => this.expandItems(transform, other))
          .join(separator),
      )
      .replace(/@\(\w+.*\)/g, unknown)
      .replace(/%\(\s*(?:\w+\s*\.\s*)?(\w+)\s*\)/g, (written, name: string) =>
        item ? this.metadataOf(item, name.toLowerCase()) : unknown(written),
      );
  }

  private metadataOf({ include, metadata }: Item, name: string): string {
    const path = posix.parse(withSlashes(include));
    switch (name) {
      case "identity":
        return include;
      case "filename":
        return path.name;
      case "extension":
        return path.ext;
      case "fullpath":
        return absolute(this.folder, include);
      case "relativedir":
        return include.slice(0, -path.base.length);
      case "rootdir":
      case "directory":
      case "recursivedir":
        return unknown(`%(${name})`);
      default:
        return metadata.get(name) ?? "";
    }
  }
}
