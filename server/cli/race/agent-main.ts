// The program of one agent of `dmad race`. The coordinator says when to act; the handles come from the machine.
import { type ConnectOptions, connect } from "../../../client/daemon.js";
import { messageOf } from "../../../client/protocol/error.js";
import type { Round } from "./judge.js";
import { type Cue, perform, ROLES, type Role, type RoleName } from "./roles.js";

export type Command =
  { join: ConnectOptions & { name: RoleName } } | { act: keyof Role; cue: Cue } | { leave: true };
export type Reply = { saw: Partial<Round> } | { error: string };

let role: Role;
let leave: () => Promise<void>;

async function obey(command: Command): Promise<Partial<Round>> {
  if ("act" in command) return perform(role, command.act, command.cue);
  if ("join" in command) {
    const agent = await connect(command.join);
    leave = agent.close;
    role = await ROLES[command.join.name](agent);
  } else {
    await leave();
  }
  return {};
}

const reply = (message: Reply): unknown => process.connected && process.send?.(message);

process.on("message", (command: Command) =>
  obey(command).then(
    (saw) => reply({ saw }),
    (error: unknown) => reply({ error: messageOf(error) }),
  ),
);
// However the coordinator ends, its agents end with it. Ctrl-C is the coordinator's to handle.
process.on("disconnect", () => process.exit());
process.on("SIGINT", () => {});
if (!process.connected) process.exit();
