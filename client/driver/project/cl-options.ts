// The command line of Microsoft's compiler. Each option either changes how a source is compiled, or
// is known to leave its meaning alone, or is refused by name.
import { normalizeEncoding } from "@exodus/bytes/encoding.js";
import { encodingOf, readText } from "./decode.js";
import { type Disk, refuse } from "./disk.js";

/** What the options say. Paths are as they were written. */
export interface ClSettings {
  defines: string[];
  undefines: string[];
  includes: string[];
  forcedIncludes: string[];
  unsignedChar: boolean;
  wcharIsTypedef: boolean;
  language?: "c" | "c++";
  /** By language. */
  standards: { c?: string; "c++"?: string };
  encoding?: string;
  /** The header of `/Yu` or `/Yc`. */
  precompiled?: { header: string; creates: boolean } | undefined;
}

/** Options for warnings, analysis, debugging, output, optimisation and hardening. */
const HARMLESS = new RegExp(
  `^(${[
    "W.*|w|w[deo1-4]\\d+|analyze.*|external:[^I].*|diagnostics:.*|errorReport:.*",
    "nologo|c|bigobj|MP\\d*|FS|FC|F[AadeimopRr].*|showIncludes|sourceDependencies.*|doc.*|Brepro|Bt\\+?",
    "Z[7iIlfo]-?|Zm\\d+|ZH:.*|Zp(8|16)|JMC-?|Y-|Yl.*|pathmap:.*|experimental:.*|options:strict|cgthreads\\d",
    "O[12dxstgiy]+-?|Ob\\d|favor:.*|G[ALSFTdrvzwyfm]-?|Gs\\d*|GR-|EH[acrs-]*|RTC[1csu]+|homeparams|hotpatch",
    "guard:.*|sdl-?|Q(spectre.*|par.*|vec.*|Intel.*|ifist|fast_.*)|cbstring|fsanitize.*|fno-sanitize.*",
    "kernel-?|permissive-?|volatile:(ms|iso)|volatileMetadata-?|fp:.*|await.*|constexpr:.*|vm[bgmsv]",
    "arch:(IA32|SSE2?|armv8\\.\\d)|validate-charset-?|execution-charset:.*|Ze|X",
    "d1(nodatetime|import_no_registry|trimfile:.*)|d2.*",
    "Zc:(?!forScope-|trigraphs$|auto-|__STDC__$).*",
  ].join("|")})$`,
);
/** Their value may be the next word. */
const WITH_VALUE = /^(D|U|I|FI|external:I|wd|we|wo|analyze:(?:log|plugin|ruleset|stacksize))(.*)$/s;

/** Splits as Windows does: `\"` is a quote, and a bare one only groups. */
function wordsOf(line: string): string[] {
  const words = line.match(/(?:\\"|"(?:\\"|[^"])*"?|\S)+/g) ?? [];
  return words.map((word) => word.replace(/\\(")|"/g, "$1"));
}

/** With the words of each response file, `@file`, in its place. */
function expandedWords(disk: Disk, folder: string, where: string, line: string): string[] {
  return wordsOf(line).flatMap((word) => {
    if (!word.startsWith("@")) return word;
    const file = disk.findFile(folder, word.slice(1));
    if (!file)
      throw refuse(`${where} names the response file ${word.slice(1)}, which is not there.`);
    return wordsOf(readText("response file", file, disk.encoding));
  });
}

function charset(where: string, name: string): string {
  const encoding = name.startsWith(".")
    ? encodingOf(Number(name.slice(1)))
    : normalizeEncoding(name);
  if (encoding) return encoding;
  throw refuse(`${where} names the character set ${name}, which dmad does not know.`);
}

/** The macros that `/arch:` defines, each of which implies those before it. */
const VECTOR_EXTENSIONS = ["AVX", "AVX2", "AVX512"];

function applyFlag(settings: ClSettings, where: string, option: string): boolean {
  const [name, value = ""] = option.split(/:(.*)/s);
  const level = VECTOR_EXTENSIONS.indexOf(value);
  if (option === "J") {
    settings.unsignedChar = true;
    settings.defines.push("_CHAR_UNSIGNED");
  } else if (option === "TC" || option === "TP") settings.language = option === "TC" ? "c" : "c++";
  else if (name === "std") settings.standards[value.startsWith("c++") ? "c++" : "c"] = value;
  else if (/^Zc:wchar_t-?$/.test(option)) settings.wcharIsTypedef = option.endsWith("-");
  else if (option === "utf-8") settings.encoding = "utf-8";
  else if (name === "source-charset") settings.encoding = charset(where, value);
  else if (/^Y[uc]./.test(option))
    settings.precompiled = { header: option.slice(2), creates: option[1] === "c" };
  else if (/^M[TD]d?$/.test(option)) {
    settings.defines.push("_MT", ...(option[1] === "D" ? ["_DLL"] : []));
    if (option.endsWith("d")) settings.defines.push("_DEBUG");
  } else if (name === "arch" && level >= 0) {
    const macros = ["__AVX__", "__AVX2__", "__AVX512F__"];
    settings.defines.push(...macros.slice(0, level + 1));
  } else return HARMLESS.test(option);
  return true;
}

/** Adds a command line to `settings`. `where` names it in an error. */
export function applyOptions(
  settings: ClSettings,
  disk: Disk,
  folder: string,
  where: string,
  line: string,
): void {
  const words = expandedWords(disk, folder, where, line);
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    const option = /^[/-]/.test(word) ? word.slice(1) : "";
    const [, name, attached] = WITH_VALUE.exec(option) ?? [];
    if (name) {
      const value = attached || words.shift() || "";
      if (name === "D") settings.defines.push(value);
      if (name === "U") settings.undefines.push(value);
      if (name === "FI") settings.forcedIncludes.push(value);
      if (name === "I" || name === "external:I") settings.includes.push(value);
    } else if (/^Zp[124]?$/.test(option)) {
      throw refuse(`${where} packs every structure (/Zp), which Windows' own do not survive.`);
    } else if (!applyFlag(settings, where, option)) {
      throw refuse(
        `${where} has ${word}, which could change the code and which dmad does not follow.`,
      );
    }
  }
}
