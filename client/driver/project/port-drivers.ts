// Drivers that plug into a port driver or a class extension, none of which dmad has.
import { declares, lineAt, unconditional, withoutComments } from "./c-text.js";
import { type Project, userPath } from "./project.js";

/** Each with its headers, and the functions by which a driver registers with it. */
const PORT_DRIVERS: [kind: string, headers: string, functions: string][] = [
  ["a Storport miniport", "storport", "StorPortInitialize"],
  ["a SCSI miniport", "miniport", "ScsiPortInitialize"],
  ["an ATA miniport", "irb", "AtaPortInitialize(?:Ex)?"],
  ["an SD miniport", "sdport", "SdPortInitialize"],
  [
    "an NDIS driver",
    "ndis",
    "Ndis(?:[MF]|IM)?Register(?:Layered)?(?:Miniport|Filter|Protocol)(?:Driver)?",
  ],
  ["a NetAdapterCx client", "netadaptercx", "NetDeviceInitConfig"],
  ["a PortCls miniport", "portcls", "PcInitializeAdapterDriver"],
  ["an ACX client", "acx", "AcxDriverInitialize"],
  ["an AVStream minidriver", "", "KsInitializeDriver"],
  ["a stream class minidriver", "strmini", "StreamClassRegister(?:Adapter|Minidriver)"],
  ["a display miniport", "dispmprt", "DxgkInitialize(?:DisplayOnlyDriver)?"],
  ["a video miniport", "video", "VideoPortInitialize"],
  ["a HID minidriver", "hidport", "HidRegisterMinidriver"],
  ["a file system minifilter", "fltkernel", "FltRegisterFilter"],
  ["an SpbCx client", "spbcx", "SpbDeviceInitConfig"],
  ["a SerCx client", "sercx", "SerCx(?:2InitializeDeviceInit|DeviceInitConfig)"],
  ["a GpioClx client", "gpioclx", "GPIO_CLX_RegisterClient"],
  ["a UCX client", "ucxclass", "UcxInitializeDeviceInit"],
];

const REGISTRATION = new RegExp(
  `\\b(${PORT_DRIVERS.map(([, , names]) => names).join("|")})\\s*\\(`,
  "g",
);

const messageFor = (kind: string, evidence: string): string =>
  `This is ${kind}: ${evidence}. dmad has no such port driver, and checks only WDM and KMDF drivers.`;

/** If the function is one by which a miniport registers. `caller` says who calls it. */
export function explainRegistration(name: string, caller: string): string | undefined {
  const [kind] = PORT_DRIVERS.find(([, , names]) => new RegExp(`^(?:${names})$`).test(name)) ?? [];
  return kind && messageFor(kind, `${caller} calls ${name}`);
}

/** Other drivers include these too, for their types. */
const SHARED_HEADERS = /^(ndis|portcls|hidport|fltkernel)\.h$/i;

/** If the header, which is nowhere, shows that the driver is a miniport. */
export function explainPortHeader({ files }: Project, name: string): string | undefined {
  const [kind, , names] =
    PORT_DRIVERS.find(([, header]) => name.toLowerCase() === `${header}.h`) ?? [];
  if (!kind) return undefined;
  const call = new RegExp(`\\b(${names})\\s*\\(`);
  const registers =
    !SHARED_HEADERS.test(name) ||
    [...files.values()].some((text) => call.test(withoutComments(text)));
  return registers ? messageFor(kind, `it includes ${name}`) : undefined;
}

/** Tells from the text alone, where that is certain. `supplied` are the functions that the user adds. */
export function findMiniport(
  { sources, files }: Project,
  supplied: readonly string[],
): string | undefined {
  for (const { path, library } of sources) {
    const text = files.get(path) ?? "";
    if (library || text.search(REGISTRATION) < 0) continue;
    for (const { 1: name = "", index } of unconditional(withoutComments(text)).matchAll(
      REGISTRATION,
    )) {
      const isOwn = [...files.values()].some(
        (other) => other.includes(name) && declares(withoutComments(other), name),
      );
      if (!isOwn && !supplied.includes(name))
        return explainRegistration(name, `${userPath(path)}:${lineAt(text, index)}`);
    }
  }
  return undefined;
}
