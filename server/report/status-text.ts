import { toJson } from "@bufbuild/protobuf";
import type { GetStatusResponse } from "../../gen/dma/v1/machines_pb.js";
import { type Profile, ProfileSchema } from "../../gen/dma/v1/profile_pb.js";
import { RequestState } from "../../gen/dma/v1/trace_pb.js";
import { explainRequest } from "../machine/explain.js";
import { enumWord } from "../machine/profile.js";
import { cite } from "../verifier/refusal.js";
import { count, findingTitle } from "./event-text.js";
import { printable } from "./printable.js";

export function statusText(status: GetStatusResponse, otherMachines: string[]): string {
  const { requests, freeMapRegisters: free, withheldMapRegisters: withheld, profile } = status;
  const explain = (waiting: boolean): string[] =>
    requests
      .filter(({ state }) => (state === RequestState.QUEUED) === waiting)
      .map((request) => explainRequest(request, requests, free));
  const waiting = explain(true);
  const lines = [
    `Machine ${status.machine}, after ${count(Number(status.sequence), "event")}`,
    ...(status.halted ? [status.halted] : []),
    `Map registers: ${free} of ${profile?.mapRegisters} free${withheld > 0 ? `, ${withheld} withheld by a fault` : ""}`,
    `Virtual clock: ${status.clockMs} ms`,
    ...section("Profile", profile ? profileLines(profile) : []),
    ...section(
      "Agents",
      status.agents.map(({ agent, name }) => `${agent}: ${name}`),
    ),
    ...section(
      "Adapters",
      status.adapters.map(
        ({ adapter, device, mapRegisterLimit, owner, waiting: waiters, commonBuffers }) => {
          const held = owner ? `held by ${cite(owner)}` : "free";
          return `${adapter} of device ${device}: ${held}; ${waiters} waiting; up to ${count(mapRegisterLimit, "register")}; ${count(commonBuffers, "common buffer")}`;
        },
      ),
    ),
    ...section("Holding", explain(false)),
    ...section("Waiting", waiting, status.waitingRequests),
    ...section(
      "Kernel objects in use",
      status.kernelObjects.map(({ description }) => description),
    ),
    ...section(
      "Blocked threads",
      status.blockedThreads.map(({ agent, thread, waitsFor, heldUpCalls }) => {
        const behind = `, with ${count(heldUpCalls, "later call")} held up behind it. A routine must call with its own k or thread`;
        return `${agent}/${thread} waits for ${waitsFor}${heldUpCalls > 0 ? behind : ""}`;
      }),
    ),
    ...section(
      "Findings",
      status.retainedFindings.map((finding) => `${findingTitle(finding)}: ${finding.message}`),
      Number(status.totalFindings),
    ),
    ...section("Other machines (see one with --machine)", otherMachines),
  ];
  return lines.map(printable).join("\n");
}

function section(title: string, entries: string[], total = entries.length): string[] {
  if (total === 0) return [];
  const more = total > entries.length ? [`and ${total - entries.length} more`] : [];
  return ["", title, ...[...entries, ...more].map((entry) => `  ${entry}`)];
}

/** As a profile file would say it, a few settings to a line. */
function profileLines(profile: Profile): string[] {
  const json = toJson(ProfileSchema, profile, { useProtoFieldName: true }) as object;
  const settings = Object.entries(json).map(([key, value]) => {
    const type = ProfileSchema.fields.find(({ name }) => name === key)?.enum;
    return `${key}=${type && typeof value === "string" ? enumWord(type, value) : JSON.stringify(value)}`;
  });
  const lines: string[] = [];
  for (const setting of settings) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + setting.length < 76)
      lines[lines.length - 1] = `${last}  ${setting}`;
    else lines.push(setting);
  }
  return lines;
}
