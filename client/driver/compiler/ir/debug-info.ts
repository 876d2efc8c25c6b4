// Answers from a file's metadata nodes, which the IR refers to as `!12`.
import { posix } from "node:path";
import type { SourceLine } from "./model.js";
import { stringBytes } from "./reader.js";

const FIELDS = {
  line: /[( ]line: (\d+)/,
  scope: /[( ]scope: (!\d+)/,
  file: /[( ]file: (!\d+)/,
  name: /[( ]name: ("[^"]*")/,
  flags: / flags: ([^,)]*)/,
  filename: /filename: ("[^"]*")/,
  directory: /directory: ("[^"]*")/,
} as const;

export class DebugInfo {
  private readonly files = new Map<string, string>();

  constructor(private readonly nodes: ReadonlyMap<string, string>) {}

  lineOf(node: string | undefined): SourceLine | undefined {
    const line = Number(this.field(node, "line") ?? 0);
    if (line === 0) return undefined;
    const file = this.fileOf(this.field(node, "file") ? node : this.field(node, "scope"));
    return file === undefined ? undefined : { file, line };
  }

  /** A function's name with its classes and namespaces, such as `Card::Queue<4>::Push`. */
  nameOf(node: string | undefined): string | undefined {
    const names: string[] = [];
    for (let scope = node; scope; scope = this.field(scope, "scope")) {
      const name = this.text(scope, "name");
      if (name) names.unshift(name);
      else if (scope === node) return undefined;
    }
    // A lambda's type is written with its whole path.
    return names.join("::").replace(/`lambda at .*?:\d+:\d+'/g, "lambda") || undefined;
  }

  hasFlag(node: string | undefined, flag: "Artificial" | "Thunk"): boolean {
    return this.field(node, "flags")?.includes(`DIFlag${flag}`) ?? false;
  }

  linkerOptions(): string[] {
    const nodes = this.nodes.get("!llvm.linker.options")?.match(/!\d+/g) ?? [];
    return nodes.flatMap((node) =>
      (this.nodes.get(node)?.match(/"[^"]*"/g) ?? []).map((text) => stringBytes(text).toString()),
    );
  }

  private fileOf(scope: string | undefined): string | undefined {
    if (scope === undefined) return undefined;
    let path = this.files.get(scope);
    if (path === undefined) {
      const node = this.field(scope, "file");
      if (node === undefined) return undefined;
      path = posix.resolve("/", this.text(node, "directory"), this.text(node, "filename"));
      this.files.set(scope, path);
    }
    return path;
  }

  private text(node: string, name: keyof typeof FIELDS): string {
    return stringBytes(this.field(node, name) ?? '""').toString();
  }

  private field(node: string | undefined, name: keyof typeof FIELDS): string | undefined {
    return FIELDS[name].exec(this.nodes.get(node ?? "") ?? "")?.[1];
  }
}
