// Joins object files into a program: gives each symbol one definition and one address, and numbers
// the sites and locations.
import { CompileError } from "./errors.js";
import { isInTable, requireInitializersRun } from "./initializers.js";
import {
  type Definition,
  evaluate,
  type IrAlias,
  type IrVariable,
  Linkage,
  writeBits,
} from "./ir/model.js";
import { readableName } from "./names.js";
import { definitionsOf, type ObjectFile, type ObjectFunction } from "./object-file.js";
import {
  alignUp,
  CODE_BASE,
  CODE_STRIDE,
  DATA_BASE,
  type Global,
  IMPORT_BASE,
  IN_HEADER,
  type Location,
  MAX_IMAGE,
  type Program,
  RED_ZONE,
  type Site,
  Slot,
} from "./program.js";
import { resolve } from "./wasm/encode.js";
import { writeModule } from "./wasm/module.js";

/** For a variable that is declared with no size, such as `extern UCHAR Table[]`. */
const UNKNOWN_SIZE = 4096;

/** A definition, and the file in which the symbols that it refers to are looked up. */
interface Entry<T extends Definition = ObjectFunction | IrVariable | IrAlias> {
  readonly file: ObjectFile;
  readonly definition: T;
}

export function link(files: readonly ObjectFile[], warnings: string): Program {
  requireInitializersRun(files);
  return new Linker(files).program(warnings);
}

class Linker {
  private readonly shared = new Map<string, Entry>();
  private readonly statics = new Map<ObjectFile, Map<string, Entry>>();
  private readonly addresses = new Map<Definition, number>();
  private readonly imports = new Map<string, number>();
  private readonly globals: Global[] = [];
  private readonly sites: Site[] = [];
  private readonly locations: Location[] = [];
  private readonly locationIndexes = new Map<string, number>();
  /** For each file, the program's index of each of its own locations that is in use. */
  private readonly renumbered = new Map<ObjectFile, number[]>();

  constructor(private readonly files: readonly ObjectFile[]) {
    const clashes: string[] = [];
    for (const file of files) {
      this.statics.set(file, new Map());
      this.renumbered.set(file, []);
      for (const definition of definitionsOf(file)) this.define({ file, definition }, clashes);
    }
    if (clashes.length > 0) throw new CompileError(clashes.join("\n"));
  }

  program(warnings: string): Program {
    const kept = this.kept((file) => file.functions);
    if (CODE_BASE + kept.length * CODE_STRIDE > IMPORT_BASE)
      throw new CompileError(`The driver has ${kept.length} functions, too many for dmad.`);
    kept.forEach(({ definition }, i) => {
      this.addresses.set(definition, CODE_BASE + i * CODE_STRIDE);
    });
    const image = this.layOut(this.kept((file) => file.variables));
    const bodies = kept.map((entry, i) => this.linkFunction(entry, i, kept.length));
    const functions = kept.map(({ file, definition: { info } }) => ({
      ...info,
      location: this.locate(file, info.location),
    }));
    const symbols = new Map<string, number>();
    for (const [symbol, { file, definition }] of this.shared) {
      // Of a function's overloads, the first has the name.
      const name = readableName(symbol);
      const isNew = name === symbol || !symbols.has(name);
      if (definition.linkage !== Linkage.DECLARED && !symbol.startsWith("??") && isNew)
        symbols.set(name, this.addressOf(file, symbol));
    }
    const { globals, sites, locations } = this;
    const counters = functions.length + locations.length;
    const wasm = writeModule(
      kept.map(({ definition }) => definition),
      bodies,
      counters,
    );
    const imports = [...this.imports.keys()];
    return { wasm, functions, imports, globals, symbols, image, sites, locations, warnings };
  }

  private define(entry: Entry, clashes: string[]): void {
    const { file, definition } = entry;
    const { symbol, linkage } = definition;
    if (linkage === Linkage.STATIC) {
      this.statics.get(file)?.set(symbol, entry);
      return;
    }
    const other = this.shared.get(symbol);
    const rank = other?.definition.linkage ?? -1;
    if (other && rank === Linkage.STRONG && linkage === Linkage.STRONG)
      clashes.push(
        `${file.source}: error: ${readableName(symbol)} is also defined in ${other.file.source}`,
      );
    const larger = other && rank === linkage && sizeOf(definition) > sizeOf(other.definition);
    if (linkage > rank || larger) this.shared.set(symbol, entry);
  }

  /** The definitions that have won, in the order of their files. */
  private kept<T extends Definition>(listOf: (file: ObjectFile) => readonly T[]): Entry<T>[] {
    return this.files.flatMap((file) =>
      listOf(file)
        .filter((each) => (this.lookUp(file, each.symbol)?.definition as Definition) === each)
        .map((definition) => ({ file, definition })),
    );
  }

  private lookUp(file: ObjectFile, symbol: string): Entry | undefined {
    return this.statics.get(file)?.get(symbol) ?? this.shared.get(symbol);
  }

  /** What nobody defines is a function that the runtime or the kernel layer must supply. */
  private addressOf(file: ObjectFile, symbol: string): number {
    const entry = this.lookUp(file, symbol);
    if (entry && "target" in entry.definition)
      return Number(evaluate(entry.definition.target, (name) => this.addressOf(entry.file, name)));
    if (entry) return this.addresses.get(entry.definition) as number;
    const name = readableName(symbol);
    const index = this.imports.get(name) ?? this.imports.size;
    this.imports.set(name, index);
    return IMPORT_BASE + index * CODE_STRIDE;
  }

  private locate(file: ObjectFile, own: number): number {
    if (own === IN_HEADER) return IN_HEADER;
    const renumbered = this.renumbered.get(file) as number[];
    let index = renumbered[own];
    if (index === undefined) {
      const location = file.locations[own] as Location;
      const key = `${location.line} ${location.function} ${location.file}`;
      index = this.locationIndexes.get(key) ?? this.locations.push(location) - 1;
      this.locationIndexes.set(key, index);
      renumbered[own] = index;
    }
    return index;
  }

  private linkFunction(
    { file, definition }: Entry<ObjectFunction>,
    index: number,
    count: number,
  ): Uint8Array {
    const addressOf = (symbol: string): number => this.addressOf(file, symbol);
    const firstSite = this.sites.length;
    for (const site of definition.sites) {
      const handlers = site.handlers?.map(({ id, filter }) => ({
        id,
        filter: filter === undefined ? undefined : (addressOf(filter) - CODE_BASE) / CODE_STRIDE,
      }));
      this.sites.push({ ...site, location: this.locate(file, site.location), handlers });
    }
    return resolve(definition.code, (link) => {
      if (link.kind === "constant") return evaluate(link.value, addressOf);
      if (link.kind === "first-site") return firstSite;
      if (link.kind === "function") return index;
      const counter = link.kind === "location" ? count + this.locate(file, link.index) : index;
      return Slot.COUNTERS + 8 * counter;
    });
  }

  private layOut(variables: readonly Entry<IrVariable>[]): Uint8Array {
    let end = DATA_BASE;
    for (const { file, definition } of variables.filter((each) => !isInTable(each.definition))) {
      const { symbol, section } = definition;
      const external = definition.linkage === Linkage.DECLARED;
      const size = definition.size || (external ? UNKNOWN_SIZE : 0);
      const address = alignUp(end + RED_ZONE, Math.max(16, definition.alignment));
      // A string literal's name is its mangled text.
      const name = /^(\?\?_C|\.)/.test(symbol) ? "" : readableName(symbol);
      const constant = definition.constant && !external;
      this.globals.push({ name, address, size, constant, external, section });
      this.addresses.set(definition, address);
      end = address + size;
      if (end - DATA_BASE > MAX_IMAGE)
        throw new CompileError(
          `${file.source}: error: ${name} takes the driver's variables past 256 MiB`,
        );
    }
    end = this.layOutTable(variables.map(({ definition }) => definition).filter(isInTable), end);
    const image = new Uint8Array(end - DATA_BASE);
    for (const { file, definition } of variables) {
      const at = (this.addresses.get(definition) as number) - DATA_BASE;
      if (definition.bytes) image.set(definition.bytes, at);
      for (const { offset, size, value } of definition.addresses)
        writeBits(
          image,
          at + offset,
          size,
          evaluate(value, (name) => this.addressOf(file, name)),
        );
    }
    return image;
  }

  /** As one variable, with no red zones inside. Gives its end. */
  private layOutTable(parts: IrVariable[], after: number): number {
    if (parts.length === 0) return after;
    const address = alignUp(after + RED_ZONE, 16);
    let end = address;
    parts.sort(({ section: a = "" }, { section: b = "" }) => Number(a > b) - Number(a < b));
    for (const part of parts) {
      this.addresses.set(part, end);
      end += part.size;
    }
    const size = end - address;
    this.globals.push({
      name: ".CRT",
      address,
      size,
      constant: false,
      external: false,
      section: undefined,
    });
    return end;
  }
}

function sizeOf(definition: Entry["definition"]): number {
  return "size" in definition ? definition.size : 0;
}
