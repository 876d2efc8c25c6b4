// Evaluates an MSBuild file as MSBuild does before it runs a target: properties and imports first,
// then item definitions, then items. Names are kept in lower case, since MSBuild ignores case.
import { basename, dirname, parse } from "node:path";
import { DOMParser, type Element } from "@xmldom/xmldom";
import { readText } from "./decode.js";
import { absolute, ancestors, type Disk, refuse } from "./disk.js";
import { expand, holds, type Scope, unknown, unknownIn } from "./expressions.js";

export interface Item {
  /** As the project spells it, or absolute if a wildcard found it. */
  readonly include: string;
  readonly metadata: Map<string, string>;
}

/** An element, and the file that it stands in. */
interface Placed {
  readonly element: Element;
  readonly file: string;
}

const ITEM_ATTRIBUTES = ["Include", "Exclude", "Remove", "Update", "Condition", "Label"];

const nameOf = ({ element }: Placed): string => element.tagName.toLowerCase();
const attribute = ({ element }: Placed, name: string): string => element.getAttribute(name) ?? "";

function childrenOf({ element, file }: Placed): Placed[] {
  const children = [...element.childNodes].filter((node) => node.nodeType === node.ELEMENT_NODE);
  return children.map((child) => ({ element: child as Element, file }));
}

function parseFile(file: string): Placed {
  const text = readText("project", file).trimEnd();
  let problem = "";
  const parser = new DOMParser({
    onError(level, message, context) {
      if (level === "warning") return;
      problem ||= `${file}:${context?.locator?.lineNumber || 1}: this is not valid XML: ${message}.`;
    },
  });
  let element: Element | null = null;
  try {
    // The declaration names an encoding, which is settled by now.
    element = parser.parseFromString(text.replace(/<\?xml .*?\?>/, ""), "text/xml").documentElement;
  } catch (error) {
    if (!problem) throw error;
  }
  if (problem) throw refuse(problem);
  if (element?.tagName !== "Project") throw refuse(`${file} is not an MSBuild project.`);
  return { element, file };
}

/** Splits a list, and undoes escapes such as `%3B`. `where` names the list in an error. */
export function splitList(where: string, value: string): string[] {
  const expression = unknownIn(value);
  if (expression) throw refuse(`${where} depends on ${expression}, which dmad cannot evaluate.`);
  const decode = (_: string, hex: string): string => String.fromCharCode(Number.parseInt(hex, 16));
  const entries = value.split(";").map((entry) => entry.trim().replace(/%([\da-f]{2})/gi, decode));
  return entries.filter(Boolean);
}

export class Evaluation {
  readonly folder: string;
  private readonly properties = new Map<string, string>();
  private readonly fixed = new Set<string>();
  private readonly imported = new Set<string>();
  /** Each with the unknown condition that it stands under, if any. */
  private readonly groups: { group: Placed; doubt: string }[] = [];
  private readonly itemsByType = new Map<string, Item[]>();

  /** The project cannot change `globals`. As in MSBuild, the environment gives further properties. */
  constructor(
    private readonly disk: Disk,
    readonly file: string,
    globals: Record<string, string>,
  ) {
    this.folder = dirname(file);
    const hasSolution = (folder: string): boolean =>
      disk.list(folder).some((name) => /\.slnx?$/i.test(name));
    const initial = {
      SolutionDir: `${ancestors(this.folder).find(hasSolution) ?? this.folder}/`,
      ...process.env,
      MSBuildProjectDirectory: this.folder,
      MSBuildProjectFullPath: file,
      MSBuildProjectName: parse(file).name,
      ProjectDir: `${this.folder}/`,
      ProjectName: parse(file).name,
      TargetName: parse(file).name,
      ...globals,
    };
    for (const [name, value] of Object.entries(initial)) {
      this.properties.set(name.toLowerCase(), value);
    }
    for (const name of Object.keys(globals)) this.fixed.add(name.toLowerCase());
    this.importFile(file);
  }

  property(name: string): string {
    return this.properties.get(name.toLowerCase()) ?? "";
  }

  private scope({ file }: Placed, folder: string = this.folder): Scope {
    const local = new Map([
      ["msbuildthisfile", basename(file)],
      ["msbuildthisfilename", parse(file).name],
      ["msbuildthisfilefullpath", file],
      ["msbuildthisfiledirectory", `${dirname(file)}/`],
    ]);
    const property = (name: string): string => local.get(name.toLowerCase()) ?? this.property(name);
    return { disk: this.disk, folder, property };
  }

  /** Undefined if the element's condition fails. Otherwise `doubt`, plus that condition if unknown. */
  private admit(placed: Placed, scope: Scope, doubt: string): string | undefined {
    const condition = attribute(placed, "Condition");
    const truth = holds(scope, condition);
    if (truth === false) return undefined;
    return truth ? doubt : doubt || unknown(`the condition "${condition.trim()}"`);
  }

  private importFile(file: string, doubt: string = ""): void {
    if (this.imported.has(file)) return;
    this.imported.add(file);
    this.readChildren(parseFile(file), doubt);
  }

  private readChildren(parent: Placed, outerDoubt: string): void {
    for (const child of childrenOf(parent)) {
      const name = nameOf(child);
      if (name === "itemgroup" || name === "itemdefinitiongroup") {
        // Their conditions see the final properties, so they are judged later.
        this.groups.push({ group: child, doubt: outerDoubt });
        continue;
      }
      const scope = this.scope(child, name.startsWith("import") ? dirname(child.file) : undefined);
      const doubt = this.admit(child, scope, outerDoubt);
      if (doubt === undefined) continue;
      if (nameOf(parent) === "propertygroup") {
        const value = expand(scope, child.element.textContent ?? "").trim();
        if (!this.fixed.has(name)) this.properties.set(name, value + doubt);
      } else if (name === "propertygroup" || name === "importgroup") {
        this.readChildren(child, doubt);
      } else if (name === "import") {
        this.readImport(child, scope, doubt);
      } else if (name === "choose") {
        for (const branch of childrenOf(child)) {
          const taken = this.admit(branch, scope, doubt);
          if (taken === undefined) continue;
          this.readChildren(branch, taken);
          if (taken === doubt) break;
        }
      }
    }
  }

  private readImport(placed: Placed, scope: Scope, doubt: string): void {
    const written = attribute(placed, "Project");
    if (/(^|[\\/)])Microsoft\.[^\\/]*$|\$\((VCTargetsPath|WDKContentRoot)/i.test(written)) {
      // Visual Studio's and the WDK's own files are not read, but two of them import the user's.
      const extension = /Microsoft\.Cpp\.(?:Default\.(props)|(targets))$/i.exec(written);
      if (!extension) return;
      const name = `Directory.Build.${extension[1] ?? extension[2]}`;
      const above = ancestors(this.folder).map((folder) => this.disk.findFile(folder, name));
      const nearest = above.find(Boolean);
      if (nearest) this.importFile(nearest, doubt);
      return;
    }
    const where = `${placed.file}:${placed.element.lineNumber}: the import`;
    for (const path of splitList(where, expand(scope, written))) {
      const files = this.disk.glob(scope.folder, path);
      if (files.length === 0 && !/[*?]/.test(path)) {
        throw refuse(`${where} ${written} is not at ${absolute(scope.folder, path)}.`);
      }
      for (const file of files) this.importFile(file, doubt);
    }
  }

  /** The elements of one item type in the groups of one kind whose conditions may hold. */
  private *elements(kind: string, type: string): Iterable<[Placed, string]> {
    for (const { group, doubt } of this.groups) {
      const children = childrenOf(group).filter((child) => nameOf(child) === type);
      if (nameOf(group) !== kind || children.length === 0) continue;
      const inGroup = this.admit(group, this.itemScope(group), doubt);
      if (inGroup === undefined) continue;
      for (const child of children) {
        const inChild = this.admit(child, this.itemScope(child), inGroup);
        if (inChild !== undefined) yield [child, inChild];
      }
    }
  }

  private itemScope(placed: Placed, item?: Item): Scope {
    const metadata = (name: string): string => {
      const path = parse((item?.include ?? "").replaceAll("\\", "/"));
      const builtIn = new Map([
        ["identity", item?.include],
        ["filename", path.name],
        ["extension", path.ext],
      ]);
      return item?.metadata.get(name) ?? builtIn.get(name) ?? "";
    };
    const includes = (type: string): string[] => this.items(type).map(({ include }) => include);
    const expandItems = (text: string): string =>
      text
        .replace(/@\(\w+\s*->.*?'\)/g, unknown)
        .replace(/@\((\w+)\)/g, (_, type: string) => includes(type).join(";"))
        .replace(/%\((?:\w+\.)?(\w+)\)/g, (_, name: string) => metadata(name.toLowerCase()));
    return { ...this.scope(placed), expandItems };
  }

  private setMetadata(placed: Placed, item: Item, outerDoubt: string): void {
    const scope = this.itemScope(placed, item);
    for (const { name, value } of placed.element.attributes) {
      if (ITEM_ATTRIBUTES.includes(name)) continue;
      item.metadata.set(name.toLowerCase(), expand(scope, value) + outerDoubt);
    }
    for (const child of childrenOf(placed)) {
      const doubt = this.admit(child, scope, outerDoubt);
      if (doubt === undefined) continue;
      item.metadata.set(nameOf(child), expand(scope, child.element.textContent ?? "") + doubt);
    }
  }

  /** The items of a type, with the metadata that their definitions and they themselves give. */
  items(typeName: string): Item[] {
    const type = typeName.toLowerCase();
    const known = this.itemsByType.get(type);
    if (known) return known;
    // Stored before it is filled, so that a type that refers to itself sees the items so far.
    const items: Item[] = [];
    this.itemsByType.set(type, items);
    const definitions = [...this.elements("itemdefinitiongroup", type)];
    const identity = (path: string): string => absolute(this.folder, path).toLowerCase();

    for (const [placed, doubt] of this.elements("itemgroup", type)) {
      const where = `${placed.file}:${placed.element.lineNumber}: the item`;
      const paths = (name: string): string[] =>
        splitList(where, expand(this.itemScope(placed), attribute(placed, name)) + doubt).flatMap(
          (path) => (/[*?]/.test(path) ? this.disk.glob(this.folder, path) : [path]),
        );
      const [excluded, removed, updated] = ["Exclude", "Remove", "Update"].map(
        (name) => new Set(paths(name).map(identity)),
      );
      for (const item of items.splice(0)) {
        if (updated?.has(identity(item.include))) this.setMetadata(placed, item, "");
        if (!removed?.has(identity(item.include))) items.push(item);
      }
      for (const include of paths("Include")) {
        if (excluded?.has(identity(include))) continue;
        const item = { include, metadata: new Map<string, string>() };
        for (const [definition, unsure] of definitions) this.setMetadata(definition, item, unsure);
        this.setMetadata(placed, item, "");
        items.push(item);
      }
    }
    return items;
  }
}
