// Of the cryptography library, only random bytes. A schedule must repeat, so they are a hash of how
// often the driver has asked.
import { createHash } from "node:crypto";
import * as nt from "../../../../gen/wdm/layouts.js";
import { defineShared, type WdmThread } from "../context.js";
import { store } from "../driver-memory.js";
import { switchPoint } from "../enter.js";
import { atPassive, type Family, upToDispatch } from "../family.js";

const PROVIDER = "algorithm provider";
const PROV_DISPATCH = 1;
const USE_SYSTEM_PREFERRED_RNG = 2;

const requests = defineShared(4);

async function open(
  t: WdmThread,
  to: number,
  id: number,
  _: number,
  flags: number,
): Promise<number> {
  const algorithm = t.string(id, 2);
  if (algorithm !== "RNG")
    t.fail("missing-function", `The driver opened the algorithm ${algorithm}, which dmad lacks.`);
  const provider = t.allocate(4, { kind: PROVIDER });
  t.setU32(provider, flags);
  await store(t, to, 8, provider);
  return nt.STATUS_SUCCESS;
}

async function generate(
  t: WdmThread,
  provider: number,
  buffer: number,
  outputLength: number,
  flags: number,
): Promise<number> {
  if (!provider && !(flags & USE_SYSTEM_PREFERRED_RNG)) return nt.STATUS_INVALID_HANDLE;
  if (provider && !(t.u32(provider) & PROV_DISPATCH) && t.context.irql > nt.PASSIVE_LEVEL)
    t.fail(
      "kernel-call-at-high-irql",
      "Above PASSIVE_LEVEL, BCryptGenRandom needs a provider opened with BCRYPT_PROV_DISPATCH.",
    );
  t.check(buffer, outputLength, "write");
  await switchPoint(t, "random bytes");
  const count = t.u32(requests(t));
  t.setU32(requests(t), count + 1);
  await t.write(buffer, createHash("shake128", { outputLength }).update(`${count}`).digest());
  return nt.STATUS_SUCCESS;
}

export const BCRYPT: Family = {
  title: "Random bytes",
  leaks: [PROVIDER],
  functions: {
    BCryptOpenAlgorithmProvider: atPassive(open),
    BCryptCloseAlgorithmProvider: atPassive((t, provider: number) => {
      t.free(provider, PROVIDER);
      return nt.STATUS_SUCCESS;
    }),
    BCryptGenRandom: upToDispatch(generate),
  },
};
