import { Code, connect } from "dmad";
import { explore } from "dmad/testing";
import { afterEach, describe, expect, test, vi } from "vitest";
import { DmaMachines } from "../../gen/dma/v1/machines_pb.js";
import { fileWith, makeCertificates } from "../support/certificates.js";
import { agentOn, clientOf, rejection, serveHere } from "../support/serve.js";
import { callFrame, rawAgent, rawUnary } from "../support/wire.js";

const token = "s3cret-token";
afterEach(() => vi.unstubAllEnvs());

async function expectAccess(options) {
  const { cell } = await (await agentOn(options)).createCell({ value: 7 });
  expect((await (await clientOf(options)).unary().readCell({ cell })).value).toBe(7);
}

async function serveTls(mutual, serverIp?) {
  const certificates = makeCertificates(serverIp);
  const { authority, server } = certificates;
  const clientCa = mutual ? authority.cert : undefined;
  const { address } = await serveHere({ tlsCert: server.cert, tlsKey: server.key, clientCa });
  return { ...certificates, options: { address, tlsCa: authority.cert } };
}

describe("a token", () => {
  test("comes from an option, a file or the environment", async () => {
    const { address } = await serveHere({ token });
    await expectAccess({ address, token });
    const utf16 = (text) => Buffer.from(text, "utf16le");
    for (const content of [
      `\ufeff${token} \r\n\x1a`,
      utf16(`\ufeff${token}\r\n`),
      utf16(`\ufeff${token}`).swap16(),
    ])
      await expectAccess({ address, tokenFile: fileWith(content) });
    vi.stubEnv("DMAD_TOKEN", token);
    await expectAccess({ address });
  });

  test("in DMAD_TOKEN_FILE wins over DMAD_TOKEN, as it does for the commands", async () => {
    const { address } = await serveHere({ token });
    vi.stubEnv("DMAD_TOKEN", "stale");
    vi.stubEnv("DMAD_TOKEN_FILE", fileWith(token));
    await expectAccess({ address });
  });

  test.for([undefined, "wrong", `${token}x`, token.slice(0, -1)])(
    "of %s opens no kind of RPC",
    async (given) => {
      const { address, registry, records } = await serveHere({ token });
      const options = { address, token: given };
      const daemon = await clientOf(options);
      const attempts = [
        connect(options),
        daemon.createMachine(),
        daemon.unary().createCell(),
        daemon.readTrace({})[Symbol.asyncIterator]().next(),
        explore(options, async () => ({ threads: {} })),
      ];
      for (const error of await Promise.all(attempts.map(rejection))) {
        expect(error.code).toBe(Code.UNAUTHENTICATED);
        expect(error.message).toContain("--token-file or DMAD_TOKEN");
      }
      expect(registry.names).toEqual(["default"]);
      expect(registry.get("").machine.state.trace.length).toBe(0);
      expect(records.filter(({ msg }) => msg.startsWith("refused"))).toHaveLength(attempts.length);
      expect(JSON.stringify(records)).not.toMatch(/s3cret|wrong/);
    },
  );

  test("needs the Bearer scheme, in any case", async () => {
    const { address } = await serveHere({ token });
    const list = (authorization) =>
      rawUnary(address, DmaMachines.method.listMachines, {}, { authorization });
    expect((await list(`bEARER ${token}`)).machines).toEqual(["default"]);
    await expect(list(token)).rejects.toMatchObject({ code: Code.UNAUTHENTICATED });
  });

  test("that cannot be a header is refused without being shown", async () => {
    const { address } = await serveHere({ token });
    const { message } = await rejection(connect({ address, token: "two words" }));
    expect(message).toBe("The token must be one word of printable ASCII.");
  });
});

describe("TLS", () => {
  test("works by address and by name", async () => {
    const { options } = await serveTls(false);
    await expectAccess(options);
    await expectAccess({ ...options, address: options.address.replace("127.0.0.1", "localhost") });
  });

  test("refuses a daemon that another authority vouches for", async () => {
    const { address } = (await serveTls(false)).options;
    for (const trust of [{ tls: true }, { tlsCa: makeCertificates().authority.cert }])
      await expect(connect({ address, ...trust })).rejects.toThrow(/certificate/);
  });

  test("refuses a certificate for another address", async () => {
    const { options } = await serveTls(false, [127, 0, 0, 2]);
    await expect(connect(options)).rejects.toThrow("127.0.0.1 is not in the cert's list");
  });

  test("on one side only says which side", async () => {
    const { options } = await serveTls(false);
    await expect(connect(options.address)).rejects.toThrow("uses TLS, and this client does not");
    const { address } = await serveHere();
    await expect(connect({ ...options, address })).rejects.toThrow("does not use TLS");
  });
});

describe("mutual TLS", () => {
  test("takes a certificate from options or the environment", async () => {
    const { options, client } = await serveTls(true);
    await expectAccess({ ...options, clientCert: client.cert, clientKey: client.key });
    vi.stubEnv("DMAD_TLS_CA", options.tlsCa);
    vi.stubEnv("DMAD_CLIENT_CERT", client.cert);
    vi.stubEnv("DMAD_CLIENT_KEY", client.key);
    await expectAccess(options.address);
  });

  test("refuses a client with no certificate, or a stranger's", async () => {
    const { options } = await serveTls(true);
    const stranger = makeCertificates().client;
    for (const own of [{}, { clientCert: stranger.cert, clientKey: stranger.key }]) {
      await expect(connect({ ...options, ...own })).rejects.toMatchObject({
        code: Code.UNAVAILABLE,
        message: expect.stringContaining("--client-cert"),
      });
    }
  });

  test("needs a certificate with its own key", async () => {
    const { options, client, server } = await serveTls(true);
    for (const clientKey of [undefined, server.key]) {
      await expect(
        connect({ ...options, clientCert: client.cert, clientKey }),
      ).rejects.toMatchObject({
        code: Code.INVALID_ARGUMENT,
      });
    }
  });
});

describe("an agent", () => {
  async function inRoutine() {
    const { address } = await serveHere();
    const [owner, other] = [await rawAgent(address), await rawAgent(address)];
    owner.send(callFrame(1, "queueDpc", { deferredRoutine: { id: 1n } }));
    await owner.next();
    return { owner, other, thread: (await owner.next()).value.thread };
  }

  test("cannot return another's routine", async () => {
    const { owner, other, thread } = await inRoutine();
    other.send({ case: "routineReturn", value: { thread } });
    expect(await other.next()).toMatchObject({
      case: "error",
      value: { code: Code.INVALID_ARGUMENT },
    });
    owner.send(callFrame(2, "createCell", { caller: { thread } }));
    expect((await owner.next()).value.response.case).toBe("createCell");
  });

  test("cannot call as another on its stream", async () => {
    const { owner, other, thread } = await inRoutine();
    for (const caller of [{ thread }, { thread, agent: owner.agent }, { machine: "elsewhere" }]) {
      other.send(callFrame(1, "createCell", { caller }));
      expect((await other.next()).value.response.value.code).toBe(Code.INVALID_ARGUMENT);
    }
  });
});
