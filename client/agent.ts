import type { Finding } from "../gen/dma/v1/common_pb.js";
import { Code, DmadError } from "./protocol/error.js";
import type { OpenLink } from "./protocol/link.js";
import { Session, type SessionOwner } from "./session.js";
import { type Keys, requireKnownKeys } from "./spelling.js";
import { CallOrder, StreamThread } from "./stream-thread.js";
import { type CallOptions, findingError, type Thread } from "./thread.js";

/** How long `close` waits for routines to return, and a failure waits for a call to carry it. */
const GRACE_MS = 1000;

/** Options for an agent, however it attaches. `allowFindings` here applies to all of its calls. */
export interface AgentOptions extends CallOptions {
  /** Shown in traces and in the status. */
  name?: string | undefined;
  /** Hears the findings that no call carries, such as those of a device. */
  onFinding?: ((finding: Finding) => void) | undefined;
}

export const AGENT_KEYS: Keys<AgentOptions> = { name: true, onFinding: true, allowFindings: true };

/** A client with a stream, to which routines are delivered. It is the `k` of its main thread. */
export interface Agent extends Thread, AsyncDisposable {
  /** Its machine's name, for other processes to connect to. */
  readonly machine: string;
  /** A new thread. A call that blocks holds up only the thread that made it. */
  thread(): Thread;
  /** Another agent on the same machine. */
  attach(options?: AgentOptions): Promise<Agent>;
  /** Says goodbye. Rejects if a routine threw, or if a finding that no call carried was an error. */
  close(): Promise<void>;
}

/** Where agents come from: a daemon, or a machine in this process. */
interface Host {
  readonly machine: string;
  readonly open: OpenLink;
}

export async function attachAgent(
  host: Host,
  options: AgentOptions,
  afterClose: () => unknown = () => {},
): Promise<Agent> {
  const life = new AgentLife(host, options, afterClose);
  const { session } = life;
  if ((await session.welcomed).exploring) {
    session.link.abort();
    throw new DmadError(
      Code.FAILED_PRECONDITION,
      `"${host.machine}" is an exploration. Use joinExploration.`,
    );
  }
  let threads = 0;
  const close = (): Promise<void> => life.close();
  return Object.assign(new StreamThread(session, new CallOrder(0)), {
    machine: host.machine || "default",
    thread: (): Thread => new StreamThread(session, new CallOrder(++threads % 2 ** 31)),
    async attach(other: AgentOptions = {}): Promise<Agent> {
      requireKnownKeys("attach's options", other, AGENT_KEYS);
      return attachAgent(host, other);
    },
    close,
    [Symbol.asyncDispose]: close,
  });
}

/** Makes sure that a failure which has no call to reject still reaches the test. */
class AgentLife implements SessionOwner {
  readonly session: Session;
  readonly allowFindings: boolean;
  private failure: { error: unknown } | undefined;
  private alarm: NodeJS.Timeout | undefined;
  private closing: Promise<void> | undefined;

  constructor(
    { machine, open }: Host,
    private readonly options: AgentOptions,
    private readonly afterClose: () => unknown,
  ) {
    this.allowFindings = options.allowFindings ?? false;
    this.session = new Session(open, { machine, name: options.name ?? "", scenario: "" }, this);
  }

  fail(error: unknown): void {
    if (this.failure) return;
    this.failure = { error };
    const { session } = this;
    session.refuse(error);
    // Without a goodbye the daemon takes back all that this agent holds, so nobody waits for it.
    session.link.abort();
    if (this.closing) return;
    this.alarm = setTimeout(() => {
      // A test that awaits a promise of its own would otherwise time out with no cause given.
      if (!session.refusalSeen) throw error;
    }, GRACE_MS);
  }

  finding(finding: Finding): void {
    try {
      this.options.onFinding?.(finding);
      const error = this.allowFindings ? undefined : findingError([finding]);
      if (error) this.fail(error);
    } catch (error) {
      this.fail(error);
    }
  }

  run(): void {}

  close(): Promise<void> {
    clearTimeout(this.alarm);
    this.closing ??= this.leave();
    return this.closing;
  }

  private async leave(): Promise<void> {
    const { session } = this;
    if (session.runningRoutines.size > 0) {
      let timer: NodeJS.Timeout | undefined;
      const late = new Promise((resolve) => {
        timer = setTimeout(resolve, GRACE_MS);
      });
      const idle = async (): Promise<void> => {
        while (session.runningRoutines.size > 0) await Promise.all(session.runningRoutines);
      };
      await Promise.race([idle(), late]);
      clearTimeout(timer);
    }
    session.leave();
    await session.ended;
    await this.afterClose();
    if (this.failure) throw this.failure.error;
  }
}
