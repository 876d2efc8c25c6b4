// The I/O manager, with pool, PnP and power.
//
//   irp.ts, dispatch.ts     an IRP's private state; passing it down and completing it
//   requests.ts, files.ts   the IRPs that the system sends, and the application behind them
//   cancel*.ts, start-io.ts cancelling, and the two queues that Windows offers for it
//   pnp.ts, power.ts        the life of the driver and its device, with bus.ts below them
//
// The kernel's own data is changed between two machine calls, and so needs no lock.
import type { Family } from "../family.js";
import { BUS_DRIVER } from "./bus.js";
import { CANCELLING } from "./cancel.js";
import { CANCEL_SAFE_QUEUES } from "./cancel-safe-queues.js";
import { DEVICE_QUEUES } from "./device-queues.js";
import { DEVICES } from "./devices.js";
import { IRPS } from "./dispatch.js";
import { NAMING } from "./names.js";
import { OWN_IRPS } from "./own-irps.js";
import { PAGEABLE_SECTIONS } from "./pageable-sections.js";
import { PNP } from "./pnp.js";
import { POOL } from "./pool.js";
import { POWER } from "./power.js";
import { SERVICES } from "./services.js";
import { START_IO } from "./start-io.js";

export const IO: readonly Family[] = [
  POOL,
  PAGEABLE_SECTIONS,
  DEVICES,
  NAMING,
  PNP,
  POWER,
  SERVICES,
  BUS_DRIVER,
  IRPS,
  OWN_IRPS,
  CANCELLING,
  CANCEL_SAFE_QUEUES,
  START_IO,
  DEVICE_QUEUES,
];
