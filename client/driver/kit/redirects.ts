// Many a kernel function is a macro in the WDK, for another name or for code that reads the kernel's
// own memory. Others are a second name for one that dmad has. The lines made here follow a header of
// the kit, and turn each such name into a call of dmad's function. They are derived from dmad's own
// headers, so a function that is added there needs no entry here.

export const PROTOTYPE = /^(?!typedef|static)(\w[\w ]*[ *]+)(\w+)(\([^;{}]*\));/gm;
const ALIAS = /^#define (\w+) (\w+)$/gm;
/** The kit starts a line with the name of each function that it declares. */
const DEFINED_OR_DECLARED = /^[ \t]*#[ \t]*define[ \t]+(\w+)|^(\w+)[ \t]*\(/gm;

export class Redirects {
  /** For each function that dmad supplies, a declaration of it under a name that no kit has. */
  private readonly declarations = new Map<string, string>();
  private readonly aliases = new Map<string, string>();

  constructor(ownHeaders: Iterable<string>, supplied: ReadonlySet<string>) {
    for (const text of ownHeaders) {
      for (const [, returns, name = "", parameters] of text.matchAll(PROTOTYPE)) {
        if (!supplied.has(name)) continue;
        this.declarations.set(
          name,
          `EXTERN_C ${returns}Dmad_${name}${parameters} __asm__("${name}");`,
        );
      }
      for (const [, name = "", target = ""] of text.matchAll(ALIAS))
        if (name !== target) this.aliases.set(name, target);
    }
  }

  /** The lines that must follow a header of the kit. */
  after(header: string): string[] {
    const lines = new Map<string, string>();
    for (const [, macro, declared = ""] of header.matchAll(DEFINED_OR_DECLARED)) {
      const name = macro ?? declared;
      const target = this.functionOf(name);
      // The linker sees to a function that the kit declares under dmad's own name for it.
      if (!target || (target === declared && !macro)) continue;
      const redirect = `#undef ${name}\n${this.declarations.get(target)}\n#define ${name} Dmad_${target}`;
      // The macro may be one for another processor or version, with types that do not exist now.
      if (target === name) lines.set(name, `#ifdef ${name}\n${redirect}\n#endif`);
      else lines.set(name, redirect);
    }
    return [...lines.values()];
  }

  private functionOf(name: string): string | undefined {
    if (this.declarations.has(name)) return name;
    const target = this.aliases.get(name);
    return target && this.functionOf(target);
  }
}
