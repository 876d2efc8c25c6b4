// Evaluates a project as MSBuild does: properties and imports first, then the targets that come
// before the compile, and items when they are asked for. Names are kept in lower case.
import { basename, dirname, parse } from "node:path";
import { absolute, type Disk, refuse } from "../disk.js";
import { admit } from "./conditions.js";
import { expand, type Scope } from "./expressions.js";
import { type Group, Items } from "./items.js";
import { MICROSOFT_FILE, MICROSOFT_IMPORTS, usualImport } from "./microsoft-imports.js";
import { targetsBeforeCompile } from "./targets.js";
import { Stage, toolsetProperty } from "./toolset.js";
import { doubted, KIT, splitList, unknown } from "./values.js";
import {
  attribute,
  childrenOf,
  nameOf,
  type Placed,
  parseProject,
  placeOf,
  textOf,
} from "./xml.js";

/** A property that doubles itself on each line would soon fill memory. */
const MAX_PROPERTY_LENGTH = 1 << 20;

export class Evaluation {
  readonly folder: string;
  readonly items: Items;
  /** The project and what it has imported. */
  readonly roots: Placed[] = [];
  /** The commands of the targets that come before the compile. */
  readonly commands: { place: string; command: string }[] = [];
  /** It was converted from a `sources` file, whose macros are now its properties. */
  isConverted = false;
  private properties = new Map<string, string>();
  private readonly fixed = new Set<string>();
  private readonly groups: Group[] = [];
  /** The types of items that a task adds to, each with that task. */
  private readonly madeByTasks = new Map<string, string>();
  private stage: Stage = Stage.NONE;

  /**
   * @param initial What the project may change. The environment gives further properties.
   * @param globals What it may not.
   */
  constructor(
    private readonly disk: Disk,
    readonly file: string,
    initial: Record<string, string>,
    globals: Record<string, string>,
  ) {
    this.folder = dirname(file);
    this.items = new Items(this.folder, this.groups, this.madeByTasks);
    const given = { ...initial, ...process.env, ...reservedProperties(file), ...globals };
    for (const [name, value = ""] of Object.entries(given))
      this.properties.set(name.toLowerCase(), value);
    for (const name of Object.keys(globals)) this.fixed.add(name.toLowerCase());
    this.importFile(file, "");
    this.stage = Stage.TOOLSET;
    const scopeOf = (placed: Placed): Scope => this.targetScope(placed);
    for (const { target, doubt } of targetsBeforeCompile(this.roots, scopeOf))
      this.runTarget(target, doubt);
  }

  property(name: string): string {
    return this.lookUp(this.properties, name);
  }

  private lookUp(properties: ReadonlyMap<string, string>, name: string): string {
    const other = (another: string): string => this.lookUp(properties, another);
    return properties.get(name.toLowerCase()) || toolsetProperty(name, this.stage, other);
  }

  private scope({ file }: Placed, folder: string = this.folder): Scope {
    const { properties } = this;
    const local = new Map([
      ["msbuildthisfile", basename(file)],
      ["msbuildthisfilename", parse(file).name],
      ["msbuildthisfileextension", parse(file).ext],
      ["msbuildthisfilefullpath", file],
      ["msbuildthisfiledirectory", `${dirname(file)}/`],
    ]);
    const property = (name: string): string =>
      local.get(name.toLowerCase()) ?? this.lookUp(properties, name);
    return { disk: this.disk, folder, property };
  }

  /** In a target, a property or a condition also sees the items so far. */
  private targetScope(placed: Placed): Scope {
    const expandItems = (text: string): string => {
      try {
        return new Items(this.folder, this.groups, this.madeByTasks).expandItems(text);
      } catch {
        // It is an error only if the value is used.
        return unknown(`the items of ${text}`);
      }
    };
    return { ...this.scope(placed), expandItems };
  }

  private importFile(file: string, doubt: string): void {
    if (this.roots.some((root) => root.file === file)) return;
    const root = parseProject(this.disk, file);
    // A project that imports nothing still means to be built with the toolset.
    if (this.roots.length === 0 && root.element.getElementsByTagName("Import").length === 0)
      this.stage = Stage.TOOLSET;
    this.roots.push(root);
    for (const name of attribute(root, "TreatAsLocalProperty").split(";"))
      this.fixed.delete(name.trim().toLowerCase());
    this.readChildren(root, doubt);
  }

  private readChildren(parent: Placed, outerDoubt: string): void {
    for (const child of childrenOf(parent)) {
      const name = nameOf(child);
      const scope = this.scope(child, name.startsWith("import") ? dirname(child.file) : undefined);
      if (name === "itemgroup" || name === "itemdefinitiongroup") {
        // Their conditions see the final properties, so they are judged later.
        this.groups.push({ placed: child, scope, doubt: outerDoubt });
        continue;
      }
      const doubt = admit(child, scope, outerDoubt);
      if (doubt === undefined) continue;
      if (name === "propertygroup") {
        this.readProperties(child, doubt, scope);
      } else if (name === "importgroup") {
        this.readChildren(child, doubt);
      } else if (name === "import") {
        this.readImport(child, scope, doubt);
      } else if (name === "choose") {
        this.readChoice(child, scope, doubt);
      }
    }
  }

  private readProperties(group: Placed, outerDoubt: string, scope: Scope): void {
    for (const child of childrenOf(group)) {
      const doubt = admit(child, scope, outerDoubt);
      if (doubt === undefined) continue;
      const value = doubted(expand(scope, textOf(child)).trim(), doubt);
      if (value.length > MAX_PROPERTY_LENGTH)
        throw refuse(
          `${placeOf(child)}: this property has over ${MAX_PROPERTY_LENGTH} characters.`,
        );
      if (!this.fixed.has(nameOf(child))) this.properties.set(nameOf(child), value);
    }
  }

  private readChoice(choose: Placed, scope: Scope, outerDoubt: string): void {
    // After a branch that may have been taken, each later one is in doubt too.
    let doubt = outerDoubt;
    for (const branch of childrenOf(choose)) {
      const own = admit(branch, scope, "");
      if (own === undefined) continue;
      doubt ||= own;
      this.readChildren(branch, doubt);
      if (!own) return;
    }
  }

  private readImport(placed: Placed, scope: Scope, doubt: string): void {
    const written = attribute(placed, "Project");
    const expanded = expand(scope, written);
    const where = `${placeOf(placed)}: the import`;
    if (MICROSOFT_FILE.test(written) || expanded.includes(KIT)) {
      this.importForMicrosoft(written.replace(/.*[\\/)]/, "").toLowerCase(), where, doubt);
      return;
    }
    for (const path of splitList(where, expanded)) {
      const files = this.disk.glob(scope.folder, path);
      const advice = /\$\(Solution/i.test(written) ? " Give the solution that builds it too." : "";
      if (files.length === 0 && !/[*?]/.test(path))
        throw refuse(`${where} ${written} is not at ${absolute(scope.folder, path)}.${advice}`);
      for (const file of files) this.importFile(file, doubt);
    }
  }

  private importForMicrosoft(name: string, where: string, doubt: string): void {
    if (name === "posttoolsetrules.props") this.isConverted = true;
    const { stage = this.stage, imports = [] } = MICROSOFT_IMPORTS.get(name) ?? {};
    this.stage = Math.max(this.stage, stage);
    for (const property of imports) {
      const paths = this.property(property) || usualImport(this.disk, this, property);
      for (const path of splitList(where, paths)) {
        const file = this.disk.findFile(this.folder, path);
        if (file) this.importFile(file, doubt);
      }
    }
  }

  /** Runs a target's groups. Its tasks do not run, so what they would output is unknown. */
  private runTarget(target: Placed, doubt: string): void {
    this.fixed.clear();
    for (const child of childrenOf(target)) {
      // Earlier groups of items keep the properties that they saw.
      this.properties = new Map(this.properties);
      const scope = this.scope(child);
      if (nameOf(child) === "itemgroup") {
        this.groups.push({ placed: child, scope, doubt, inTarget: true });
        continue;
      }
      const inner = admit(child, this.targetScope(child), doubt);
      if (inner === undefined) continue;
      if (nameOf(child) === "propertygroup")
        this.readProperties(child, inner, this.targetScope(child));
      else this.skipTask(child);
    }
  }

  private skipTask(task: Placed): void {
    const place = placeOf(task);
    const { tagName } = task.element;
    if (tagName === "Exec") this.commands.push({ place, command: attribute(task, "Command") });
    for (const output of childrenOf(task)) {
      const type = attribute(output, "ItemName").toLowerCase();
      if (type) this.madeByTasks.set(type, `${place}: the task ${tagName}`);
      const name = attribute(output, "PropertyName");
      if (name) this.properties.set(name.toLowerCase(), unknown(`the task ${tagName} at ${place}`));
    }
  }
}

function reservedProperties(file: string): Record<string, string> {
  return {
    // The build runs on Windows, whatever this host's environment says.
    OS: "Windows_NT",
    MSBuildProjectDirectory: dirname(file),
    MSBuildProjectFullPath: file,
    MSBuildProjectFile: basename(file),
    MSBuildProjectName: parse(file).name,
    MSBuildProjectExtension: parse(file).ext,
  };
}
