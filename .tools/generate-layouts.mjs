// Writes gen/wdm/, or with the argument `wdf` gen/wdf/: what TypeScript needs to know of the headers
// in client/driver/include/.
// Names come from the headers' text, and every number from clang.
import { mkdirSync, writeFileSync } from "node:fs";
import { clang, evaluate } from "./clang.mjs";

/** To add a structure, add its name. Its tag must be the same name after an underscore. */
const WDM_STRUCTURES = `
  BUS_INTERFACE_STANDARD CLIENT_ID CM_FULL_RESOURCE_DESCRIPTOR CM_PARTIAL_RESOURCE_DESCRIPTOR
  CM_PARTIAL_RESOURCE_LIST CM_RESOURCE_LIST DEVICE_CAPABILITIES DEVICE_DESCRIPTION DEVICE_OBJECT
  DEVICE_RELATIONS DEVOBJ_EXTENSION DISPATCHER_HEADER DMA_ADAPTER DMA_ADAPTER_INFO
  DMA_COMMON_BUFFER_EXTENDED_CONFIGURATION DMA_OPERATIONS DMA_TRANSFER_INFO DRIVER_EXTENSION
  DRIVER_OBJECT EXCEPTION_POINTERS EXCEPTION_RECORD EX_RUNDOWN_REF FAST_MUTEX FILE_OBJECT
  GENERAL_LOOKASIDE_POOL GUID INTERFACE IO_CONNECT_INTERRUPT_PARAMETERS IO_CSQ IO_CSQ_IRP_CONTEXT
  IO_DISCONNECT_INTERRUPT_PARAMETERS IO_INTERRUPT_MESSAGE_INFO IO_INTERRUPT_MESSAGE_INFO_ENTRY
  IO_REMOVE_LOCK_COMMON_BLOCK IO_SECURITY_CONTEXT IO_STACK_LOCATION IO_STATUS_BLOCK IRP
  KDEVICE_QUEUE KDEVICE_QUEUE_ENTRY KDPC KEVENT KEY_VALUE_FULL_INFORMATION
  KEY_VALUE_PARTIAL_INFORMATION KLOCK_QUEUE_HANDLE KMUTANT KSEMAPHORE KTIMER KWAIT_BLOCK LIST_ENTRY
  MDL OBJECT_ATTRIBUTES OSVERSIONINFOEXW PCI_COMMON_CONFIG PROCESSOR_NUMBER
  PCI_MSIX_TABLE_CONFIG_INTERFACE
  RTL_QUERY_REGISTRY_TABLE SCATTER_GATHER_ELEMENT SCATTER_GATHER_LIST SINGLE_LIST_ENTRY
  GROUP_AFFINITY KBUGCHECK_CALLBACK_RECORD KBUGCHECK_REASON_CALLBACK_RECORD
  SLIST_HEADER STRING TIME_FIELDS UNICODE_STRING WORK_QUEUE_ITEM

  DEVICE_INTERFACE_CHANGE_NOTIFICATION DEVPROPKEY FILE_BASIC_INFORMATION FILE_STANDARD_INFORMATION
  IO_RESOURCE_DESCRIPTOR IO_RESOURCE_LIST IO_RESOURCE_REQUIREMENTS_LIST PNP_BUS_INFORMATION
  REENUMERATE_SELF_INTERFACE_STANDARD TARGET_DEVICE_CUSTOM_NOTIFICATION
  TARGET_DEVICE_REMOVAL_NOTIFICATION
`;
const WDF = process.argv[2] === "wdf";
const SOURCE = (WDF ? ["wdf"] : ["ntifs", "wdmsec", "wmilib", "stdio", "stdlib"])
  .map((name) => `#include <${name}.h>\n`)
  .join("");
/** The headers whose integer macros are exported. */
const WITH_CONSTANTS = WDF
  ? /\/dmad\/wdf\//
  : /\/(dmad\/(?!compiler)[\w-]+|ntstatus|bugcodes|devioctl|dpfilter)\.h$/;
/** Declared, but never called: clang expands them. */
const INTRINSIC = /^_(Interlocked|BitScan|bittest|interlockedbittest)/;

const preprocessed = await clang(SOURCE, ["-E", "-dD"]);
/** KMDF's files leave out what gen/wdm/ has. */
const own = preprocessed
  .split(/^(?=# \d+ ")/m)
  .filter((part) => !WDF || /^.*\/dmad\/wdf\//.test(part))
  .join("");
const code = own.replace(/^\s*#.*/gm, "").replace(/\s+/g, " ");
const STRUCTURES = WDF
  ? [...code.matchAll(/typedef struct _(\w+) \{/g)].map(([, name]) => name)
  : WDM_STRUCTURES.trim().split(/\s+/);

// Each generator below runs twice: first to learn which expressions it needs, then with their values.
let values;
const asked = [];
function big(expression) {
  asked.push(expression);
  return values?.get(expression) ?? 0n;
}
const number = (expression) => Number(big(expression));

/** The fields of a structure as a tree, from lines such as `  16:0-3 |     ULONG Flags`. */
function parseLayout(dump, name) {
  const [, text] = new RegExp(`0 \\| (?:struct|union) _${name}\n([^]*?)\n +\\| \\[`).exec(dump);
  const root = { path: [], fields: [] };
  const parents = [root];
  for (const line of text.split("\n")) {
    const [, offset, first, last, indent, type, field] =
      /^ *(\d+)(?::(\d+)-(\d+))? \| ( +)(.*?)(?: (\w+))? ?$/.exec(line);
    const depth = indent.length / 2;
    const parent = parents[depth - 1];
    // The members of an anonymous structure belong to its parent. A LARGE_INTEGER is one number.
    if (!parent || !field || /^(struct|union)$/.test(type)) {
      parents[depth] = parent;
      continue;
    }
    const node = { field, type, path: [...parent.path, field], offset, first, last, fields: [] };
    parent.fields.push(node);
    parents[depth] = /LARGE_INTEGER$/.test(type) ? undefined : node;
  }
  return root.fields;
}

function describeField(name, { field, type, path, offset, first, last, fields }) {
  const member = `((${name} *)0)->${path.join(".")}`;
  const count = /\[(\d*)\]$/.exec(type);
  const parts = [`offset: ${offset}`];
  if (first) parts.push(`bit: ${first}`, `bits: ${last - first + 1}`);
  else parts.push(`bytes: ${number(`sizeof(${member}${count ? "[0]" : ""})`)}`);
  if (count) parts.push(`count: ${count[1] || 0}`);
  parts.push(...fields.map((inner) => describeField(name, inner)));
  return `${field}: { ${parts.join(", ")} }`;
}

const dump = await clang(
  `${SOURCE}int sizes[] = {${STRUCTURES.map((name) => `sizeof(${name})`)}};`,
  ["-fsyntax-only", "-Xclang", "-fdump-record-layouts"],
);

function structure(name) {
  const fields = parseLayout(dump, name).map((field) => `  ${describeField(name, field)},\n`);
  const bytes = number(`sizeof(${name})`);
  return `export const ${name} = {\n  bytes: ${bytes},\n${fields.join("")}} as const;\n`;
}

function constantNames() {
  const names = new Set();
  let file = "";
  for (const line of preprocessed.split("\n")) {
    file = /^# \d+ "(.*)"/.exec(line)?.[1] ?? file;
    const [, name, body] = /^#define (\w+) (.+)/.exec(line) ?? [];
    if (!name || !WITH_CONSTANTS.test(file)) continue;
    if (names.has(body) || /^(\(\(\w+\))?-?\d\w*\)?$/.test(body)) names.add(name);
  }
  for (const [, members] of code.matchAll(/enum \w* ?\{(.*?)\}/g)) {
    for (const member of members.split(",")) names.add(/\w+/.exec(member)[0]);
  }
  return [...names];
}

function constant(name) {
  const value = big(name);
  if (number(`sizeof(${name})`) === 8) return `0x${BigInt.asUintN(64, value).toString(16)}n`;
  return `${value >= 0 && value < 10 ? "" : "0x"}${BigInt.asUintN(32, value).toString(16)}`;
}

function layouts() {
  const names = constantNames();
  const statuses = new Map();
  for (const name of names.filter((name) => /^STATUS_(?!SEVERITY)/.test(name))) {
    if (!statuses.has(constant(name))) statuses.set(constant(name), name);
  }
  return `// The structures and constants of ${WDF ? "KMDF" : "Windows"} on x64.
//
// A field's \`offset\` counts from the start of the outermost structure. An array has a \`count\`, and
// its \`bytes\` are one element's. A bit-field starts at \`bit\` of the byte at \`offset\`.
// Constants are unsigned, as a kernel function's arguments are, and the 64-bit ones are bigints.

${STRUCTURES.map(structure).join("\n")}
${names.map((name) => `export const ${name} = ${constant(name)};\n`).join("")}
export const STATUS_NAMES: ReadonlyMap<number, string> = new Map([
${[...statuses.values()].map((name) => `  [${name}, "${name}"],\n`).join("")}]);
`;
}

function kindOf(type) {
  if (type === "void") return "void";
  const [bytes, category] = [`sizeof(${type})`, `__builtin_classify_type(*(${type} *)0)`].map(
    number,
  );
  const POINTER = 5;
  if (category === POINTER) return "pointer";
  const signed = ["char", "short", "int", "long", "long long", "LARGE_INTEGER"];
  const cases = signed.map((name) => `${name}: 1`);
  return `${number(`_Generic(*(${type} *)0, ${cases}, default: 0)`) ? "i" : "u"}${bytes * 8}`;
}

function signature(name, returns, list) {
  const declared = list.split(",").map((text) => text.trim());
  const parameters = declared
    .filter((text) => text !== "void" && text !== "...")
    .map((text) => /^(.*?) ?(\w+)$/.exec(text))
    .map(([, type, parameter]) => `${parameter}: "${kindOf(type)}"`);
  const variadic = declared.includes("...") ? ", variadic: true" : "";
  const rest = `parameters: { ${parameters.join(", ")} }${variadic}`.replace("{  }", "{}");
  return `  ${name}: { returns: "${kindOf(returns.trim())}", ${rest} },\n`;
}

function signatures() {
  let outline = code.replace(/__declspec\(noreturn\)|\bextern\b/g, "");
  while (outline.includes("{")) outline = outline.replace(/\{[^{}]*\}/g, ";");
  const functions = outline
    .split(";")
    .map((text) => /^ *(?!typedef|static)(\w[\w ]*?[ *]+)(\w+)\(([^()]*)\)$/.exec(text.trim()))
    .filter((match) => match && !INTRINSIC.test(match[2]))
    .map(([, returns, name, list]) => signature(name, returns, list));
  const declared = `// The external functions that the headers declare, with their parameters in order.
// A small union, such as a LARGE_INTEGER, is passed as an integer of its size.

export const FUNCTIONS = {\n${functions.join("")}} as const;
`;
  if (WDF) return declared;
  const routines = parseLayout(dump, "DMA_OPERATIONS")
    .filter(({ field }) => field !== "Size")
    .map(({ field, type }) => {
      const [, returns, list] = new RegExp(`typedef (\\w+) \\(\\*${type}\\)\\((.*?)\\)`).exec(code);
      return signature(field, returns, list);
    });
  return `${declared}
/** The routines of DMA_OPERATIONS, in the table's order. */
export const DMA_ROUTINES = {\n${routines.join("")}} as const;
`;
}

const generators = Object.entries({ layouts, signatures });
for (const [, generate] of generators) generate();
values = await evaluate(SOURCE, asked);

const folder = new URL(WDF ? "../gen/wdf/" : "../gen/wdm/", import.meta.url);
mkdirSync(folder, { recursive: true });
for (const [name, generate] of generators) {
  const notice = "// Generated by .tools/generate-layouts.mjs. Do not edit.\n";
  writeFileSync(new URL(`${name}.ts`, folder), notice + generate());
}
