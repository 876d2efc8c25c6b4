// Random programs for the machine, some of them broken. They share nothing in JavaScript.
import { FaultKind } from "dmad";
import fc from "fast-check";
import { HARDWARE_FAMILIES } from "./hardware-families.js";
import { KERNEL_FAMILIES } from "./kernel-families.js";
import { PCI_FAMILIES } from "./pci-families.js";

const FAMILIES = { ...KERNEL_FAMILIES, ...HARDWARE_FAMILIES, ...PCI_FAMILIES };
const names = fc.constantFrom(...Object.keys(FAMILIES));
const instructionsOf = (families) =>
  Object.assign({}, ...families.map((name) => FAMILIES[name].instructions));

const familyLists = fc.oneof(
  { weight: 3, arbitrary: fc.tuple(names) },
  fc.uniqueArray(names, { minLength: 2, maxLength: 2 }),
);

const programsOf = (codeOf) =>
  familyLists.chain((families) => {
    const instruction = fc.record({
      name: fc.constantFrom(...Object.keys(instructionsOf(families))),
      n: fc.nat(1),
      onlyAfter: fc.constantFrom("any", "any", "zero", "other"),
    });
    return fc.record({
      families: fc.constant(families),
      code: codeOf((maxLength) => fc.array(instruction, { minLength: 1, maxLength })),
      preset: fc.constantFrom("default", "default", "kmdf", "iommu"),
      faults: fc.constantFrom(
        [],
        [],
        [FaultKind.FAIL_ALLOCATION, FaultKind.DMA_ERROR],
        [FaultKind.SHORT_TRANSFER, FaultKind.SURPRISE_REMOVAL],
      ),
    });
  });

/** Each thread has up to so many instructions. */
const threadsOf = (thread, ...lengths) => fc.tuple(...lengths.map((length) => thread(length)));

export const programs = programsOf((thread) =>
  fc.oneof(threadsOf(thread, 3, 3), threadsOf(thread, 3, 3, 1)),
);

export const largerPrograms = programsOf((thread) =>
  fc.oneof(threadsOf(thread, 3, 3, 2), threadsOf(thread, 2, 2, 2, 1)),
);

export const optionsOf = ({ preset, faults }) => ({ preset, faults, profile: { mapRegisters: 3 } });

/** The check adds each final state to `ends`. That includes all that each thread has heard. */
export const scenarioOf =
  ({ families, code }) =>
  (ends) =>
  async (k) => {
    const instructions = instructionsOf(families);
    const w = { cells: [await k.createCell(), await k.createCell()], ends: [] };
    for (const name of families) await FAMILIES[name].setUp?.(k, w);
    const logs = [];
    for (const _ of code) logs.push(await k.createCell());

    async function run(k, me) {
      let [last, log] = [0, 0];
      for (const [at, { name, n, onlyAfter }] of code[me].entries()) {
        if (at > 0 && onlyAfter === (last === 0 ? "other" : "zero")) continue;
        last = await instructions[name](k, w, n, me);
        log = (Math.imul(log, 251) + last) | 0;
      }
      if (log !== 0) await k.writeCell({ ...logs[me], value: log });
    }

    async function check(k) {
      const end = [];
      for (const cell of [...w.cells, ...logs]) end.push((await k.readCell(cell)).value);
      for (const look of w.ends) end.push(await look(k));
      ends.add(JSON.stringify(end));
    }

    const threads = Object.fromEntries(code.map((_, me) => [`t${me}`, (k) => run(k, me)]));
    return { threads, check };
  };
