// Joins the files of a driver: gives each symbol one definition and one address, and holds the
// tables that translation fills.
import { CompileError, Unsupported } from "./errors.js";
import { Reader } from "./ir-reader.js";
import {
  alignUp,
  CODE_BASE,
  CODE_STRIDE,
  DATA_BASE,
  type Global,
  IMPORT_BASE,
  IN_HEADER,
  type Location,
  RED_ZONE,
  type Site,
} from "./program.js";
import { type IrFunction, type IrVariable, Linkage, Unit } from "./unit.js";

/** For a variable that is declared with no size, such as `extern UCHAR Table[]`. */
const UNKNOWN_SIZE = 4096;
const MAX_IMAGE = 256 << 20;

export interface CompiledFile {
  readonly source: string;
  readonly ir: string;
}

type Definition = IrFunction | IrVariable;

export class Linker {
  readonly functions: IrFunction[];
  readonly globals: Global[] = [];
  readonly image: Uint8Array;
  readonly symbols = new Map<string, number>();
  readonly imports: string[] = [];
  readonly sites: Site[] = [];
  readonly locations: Location[] = [];
  /** Without any `__except`, every exception is fatal, so no code needs to unwind. */
  readonly hasHandlers: boolean;
  private handlers = 0;
  private readonly shared = new Map<string, Definition>();
  private readonly statics = new Map<Unit, Map<string, Definition>>();
  private readonly addresses = new Map<Definition, number>();
  private readonly locationIndexes = new Map<string, number>();

  constructor(
    files: readonly CompiledFile[],
    /** The user's path of a file that clang saw, or undefined for one of dmad's headers. */
    private readonly userFile: (path: string) => string | undefined,
  ) {
    this.hasHandlers = files.some(({ ir }) => ir.includes(" = catchswitch "));
    const units = files.map(({ source, ir }) =>
      inFile(source, () => new Unit(source, ir, (unit, symbol) => this.addressOf(unit, symbol))),
    );
    for (const unit of units) {
      this.statics.set(unit, new Map());
      for (const definition of [...unit.functions, ...unit.variables]) this.define(definition);
    }
    const kept = (definition: Definition): boolean =>
      this.definitionOf(definition.unit, definition.name) === definition;
    this.functions = units.flatMap((unit) => unit.functions.filter(kept));
    if (CODE_BASE + this.functions.length * CODE_STRIDE > IMPORT_BASE)
      throw new CompileError(
        `The driver has ${this.functions.length} functions, too many for dmad.`,
      );
    this.functions.forEach((definition, i) => {
      this.addresses.set(definition, CODE_BASE + i * CODE_STRIDE);
    });
    this.image = this.layOut(units.flatMap((unit) => unit.variables.filter(kept)));
    for (const [name, definition] of this.shared) {
      if (definition.linkage !== Linkage.DECLARED && !name.startsWith("?"))
        this.symbols.set(name, this.addresses.get(definition) as number);
    }
  }

  /** The address of a function that the runtime or the kernel layer must supply. */
  importAddress(name: string): number {
    if (!this.imports.includes(name)) this.imports.push(name);
    return IMPORT_BASE + this.imports.indexOf(name) * CODE_STRIDE;
  }

  /** The index in `functions` of the one at an address. */
  functionAt(address: number | bigint): number | undefined {
    const index = (Number(address) - CODE_BASE) / CODE_STRIDE;
    return this.functions[index] ? index : undefined;
  }

  addSite(site: Partial<Site> & Pick<Site, "location">): number {
    const plain = { size: 0, atomic: false, args: NONE, handlers: undefined, detail: "" };
    return this.sites.push({ ...plain, returns: "void", ...site }) - 1;
  }

  newHandlerId(): number {
    return this.handlers++;
  }

  /** The index in `locations` of a line, or `IN_HEADER`. */
  locate(name: string, { file: path, line }: { file: string; line: number }): number {
    const file = this.userFile(path);
    if (file === undefined) return IN_HEADER;
    const key = `${line} ${name} ${file}`;
    const index =
      this.locationIndexes.get(key) ?? this.locations.push({ function: name, file, line }) - 1;
    this.locationIndexes.set(key, index);
    return index;
  }

  private definitionOf(unit: Unit, name: string): Definition | undefined {
    return this.statics.get(unit)?.get(name) ?? this.shared.get(name);
  }

  private addressOf(unit: Unit, name: string): number {
    const definition = this.definitionOf(unit, name);
    return definition ? (this.addresses.get(definition) as number) : this.importAddress(name);
  }

  private define(definition: Definition): void {
    const { unit, name, linkage } = definition;
    if (linkage === Linkage.STATIC) {
      this.statics.get(unit)?.set(name, definition);
      return;
    }
    const other = this.shared.get(name);
    if (other?.linkage === Linkage.STRONG && linkage === Linkage.STRONG)
      throw new CompileError(
        `${unit.source}: error: ${name} is also defined in ${other.unit.source}`,
      );
    const larger = other?.linkage === linkage && sizeOf(definition) > sizeOf(other);
    if (!other || linkage > other.linkage || larger) this.shared.set(name, definition);
  }

  private layOut(variables: readonly IrVariable[]): Uint8Array {
    let end = DATA_BASE;
    for (const variable of variables) {
      const external = variable.linkage === Linkage.DECLARED;
      const size = sizeOf(variable) || (external ? UNKNOWN_SIZE : 0);
      const address = alignUp(end + RED_ZONE, Math.max(16, variable.alignment));
      // A string literal's name is its mangled text.
      const name = /^(\?\?_C|\.)/.test(variable.name) ? "" : variable.name;
      this.globals.push({
        name,
        address,
        size,
        constant: variable.constant && !external,
        external,
        section: variable.section,
      });
      this.addresses.set(variable, address);
      end = address + size;
      if (end - DATA_BASE > MAX_IMAGE)
        throw new CompileError(
          `${variable.unit.source}: error: ${name} takes the driver's variables past 256 MiB`,
        );
    }
    const image = new Uint8Array(end - DATA_BASE);
    for (const variable of variables) {
      if (variable.linkage === Linkage.DECLARED) continue;
      const reader = new Reader(variable.tokens, variable.unit);
      const at = (this.addresses.get(variable) as number) - DATA_BASE;
      inFile(variable.unit.source, () => reader.initializer(reader.type(), image, at));
    }
    return image;
  }
}

const NONE: readonly never[] = [];

function sizeOf(definition: Definition): number {
  if ("body" in definition) return 0;
  const { tokens, unit } = definition;
  return inFile(unit.source, () => new Reader(tokens, unit).type().size);
}

/** Outside a function's code, what is unsupported cannot wait until a thread reaches it. */
export function inFile<T>(source: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Unsupported)) throw error;
    throw new CompileError(`${source}: error: dmad does not support ${error.message}`);
  }
}
