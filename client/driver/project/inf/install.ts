// What installing a driver from its INF does: for which devices, and with which registry values.
import { basename } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { Inf, InfValue } from "../../types.js";
import { type Disk, refuse, sameName } from "../disk.js";
import type { ProjectOptions } from "../options.js";
import type { Given, Plan } from "../plan.js";
import { addReg, idOf, numberAt, overrideOf, type Usage } from "./add-reg.js";
import { type InfLine, readSections, type Sections } from "./syntax.js";

/** SPSVCINST_ASSOCSERVICE: the service is the device's function driver. */
const FUNCTION_DRIVER = 0x2;
const MESSAGES = "Interrupt Management\\MessageSignaledInterruptProperties";

/** One install section, and the devices that lead to it. */
interface Install {
  readonly file: string;
  readonly guessed: boolean;
  readonly sections: Sections;
  /** With its decoration, such as `card.ntamd64`. */
  readonly name: string;
  readonly hardwareIds: string[];
}

const directives = (sections: Sections, name: string, key: string): InfLine[] =>
  (sections.get(name.toLowerCase()) ?? []).filter((line) => sameName(line.key, key));

function requireSection(sections: Sections, { place }: InfLine, name: string): readonly InfLine[] {
  const lines = sections.get(name.toLowerCase());
  if (!lines) throw refuse(`${place}: the INF has no section [${name}].`);
  return lines;
}

/** Of the decorations for this processor, Windows takes the one for the latest version. */
function modelsOf(sections: Sections, maker: InfLine, architecture: string): readonly InfLine[] {
  const [name = "", ...decorations] = maker.fields;
  const fitting = decorations.filter((one) =>
    new RegExp(`^NT(${architecture})?(\\.|$)`, "i").test(one),
  );
  const versionOf = (decoration: string): string => decoration.replace(/^[^.]*/, "");
  const latest = fitting
    .toSorted(
      (a, b) =>
        versionOf(a).localeCompare(versionOf(b), "en", { numeric: true }) || a.length - b.length,
    )
    .at(-1);
  if (latest) return requireSection(sections, maker, `${name}.${latest}`);
  return decorations.some(Boolean)
    ? (sections.get(name.toLowerCase()) ?? [])
    : requireSection(sections, maker, name);
}

function installsOf(disk: Disk, { path: file, guessed }: Given, architecture: string): Install[] {
  const sections = readSections(disk, file, architecture);
  const decorated = (name: string): string | undefined =>
    [`.nt${architecture}`, ".nt", ""]
      .map((end) => name.toLowerCase() + end)
      .find((one) => sections.has(one));
  const installs = new Map<string, Install>();
  for (const maker of sections.get("manufacturer") ?? []) {
    for (const { place, fields } of modelsOf(sections, maker, architecture)) {
      const [section = "", ...ids] = fields;
      const name = decorated(section);
      if (!name) throw refuse(`${place}: the INF has no section [${section}].`);
      const install = installs.get(name) ?? { file, guessed, sections, name, hardwareIds: [] };
      install.hardwareIds.push(...ids.filter(Boolean));
      installs.set(name, install);
    }
  }
  // A driver without a device has only this.
  const name = decorated("DefaultInstall");
  return installs.size === 0 && name
    ? [{ file, guessed, sections, name, hardwareIds: [] }]
    : [...installs.values()];
}

/** The AddService lines of an install, the one of the function driver first. */
function servicesOf({ sections, name }: Install): InfLine[] {
  const isFunction = ({ place, fields }: InfLine): number =>
    numberAt(place, fields[1] ?? "") & FUNCTION_DRIVER;
  return directives(sections, `${name}.services`, "AddService")
    .filter(({ fields }) => fields[0])
    .toSorted((a, b) => isFunction(b) - isFunction(a));
}

function serviceWith(install: Install, binary: string): InfLine | undefined {
  return servicesOf(install).find(({ fields }) =>
    directives(install.sections, fields[2] ?? "", "ServiceBinary").some((line) =>
      sameName(line.fields.join().replace(/.*\\/, ""), binary),
    ),
  );
}

function infOf(install: Install, binary: string, usage: Usage, notes: string[]): Inf {
  const { file, sections, name, hardwareIds } = install;
  const registry = new Map<string, InfValue>();
  const linesOf = (directive: InfLine, list: string): readonly InfLine[] => {
    // Windows skips a list that is not there, so INFs that no build has verified ship with such.
    if (!install.guessed || sections.has(list.toLowerCase()))
      return requireSection(sections, directive, list);
    notes.push(`${directive.place}: the INF has no section [${list}], so no values come from it.`);
    return [];
  };
  const write = (section: string, root: InfValue["root"]): void => {
    for (const directive of directives(sections, section, "AddReg"))
      for (const list of directive.fields.filter(Boolean))
        for (const line of linesOf(directive, list)) addReg(registry, line, root, usage);
  };
  write(name, "software");
  write(`${name}.hw`, "hardware");
  const service = serviceWith(install, binary) ?? servicesOf(install)[0];
  if (service) {
    const section = service.fields[2] ?? "";
    requireSection(sections, service, section);
    write(section, "service");
  }
  for (const { fields } of directives(sections, `${name}.interfaces`, "AddInterface"))
    write(fields[2] ?? "", "interface");

  const setting = (root: InfValue["root"], key: string, wanted: string): number | undefined => {
    const value = overrideOf(usage, wanted) ?? registry.get(idOf(root, key, wanted))?.value;
    return typeof value === "number" ? value : undefined;
  };
  // 2 asks for remapping under Driver Verifier, or for an external device, so the driver must bear it.
  const remapping =
    setting("hardware", "DMA Management", "RemappingSupported") ??
    setting("service", "Parameters", "DmaRemappingCompatible");
  return {
    file,
    hardwareIds,
    service: service?.fields[0],
    registry: [...registry.values()],
    messageInterrupts: Boolean(setting("hardware", MESSAGES, "MSISupported")),
    messageLimit: setting("hardware", MESSAGES, "MessageNumberLimit"),
    dmaRemapping: Boolean(remapping),
  };
}

/** Undefined if the driver has no INF, or none that installs anything. `texts` are its sources. */
export function readInf(
  disk: Disk,
  plan: Plan,
  texts: ReadonlyMap<string, string>,
  options: ProjectOptions,
  notes: string[],
): Inf | undefined {
  const { hardwareId, registry = {} } = options;
  const { binary = "" } = plan;
  const isNamed = (name: string): boolean =>
    [...texts.values()].some((text) => text.toLowerCase().includes(name.toLowerCase()));
  const usage = { overridden: registry, isNamed };
  const architecture = plan.platform === "x64" ? "amd64" : "arm64";
  const all = plan.infs().flatMap((file) => {
    const native = installsOf(disk, file, architecture);
    // That of a Win32 project may know no other processor.
    return native.length > 0 ? native : installsOf(disk, file, "x86");
  });
  const own = all.filter((install) => serviceWith(install, binary));
  const installs = own.length > 0 ? own : all;
  if (hardwareId) {
    const install = installs.find(({ hardwareIds }) =>
      hardwareIds.some((id) => sameName(id, hardwareId)),
    );
    if (install) return infOf(install, binary, usage, notes);
    const ids = installs.flatMap(({ hardwareIds }) => hardwareIds);
    throw refuse(
      `The driver's INF has no hardware ID ${hardwareId}. ${ids.length > 0 ? `It has ${ids.join(", ")}.` : "The driver has no INF that names a device."}`,
    );
  }
  const [first, ...others] = installs.map((install) => infOf(install, binary, usage, notes));
  if (!first) {
    notes.push(
      ...plan
        .infs()
        .map(({ path }) => `${path} installs no device for ${architecture}, so it is not used.`),
    );
    return undefined;
  }
  const differing = others.filter((other) => !isDeepStrictEqual(other.registry, first.registry));
  if (differing.length > 0) {
    notes.push(
      `The driver is installed from ${first.file} for ${first.hardwareIds[0] ?? "no device"}. It has other registry values for ${differing.map((other) => `${other.hardwareIds[0] ?? "no device"} in ${basename(other.file)}`).join(", ")}: choose with --hardware-id, or give the INF.`,
    );
  }
  const alike = others.filter((other) => !differing.includes(other));
  return {
    ...first,
    hardwareIds: [...new Set([first, ...alike].flatMap((one) => one.hardwareIds))],
  };
}
