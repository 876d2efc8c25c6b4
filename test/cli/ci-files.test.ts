import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { gunzipSync } from "node:zlib";
import { DOMParser } from "@xmldom/xmldom";
import Ajv from "ajv";
import { expect, test } from "vitest";
import { fixturePath, lineOf } from "../driver/support/fixture.js";
import { dmad, scratch } from "../support/cli.js";
import { lineWith, SCENARIOS } from "./support.js";

const require = createRequire(import.meta.url);
const validate = new Ajv({ schemaId: "auto", format: "full", logger: false })
  .addMetaSchema(require("ajv/lib/refs/json-schema-draft-04.json"))
  .compile(require("@microsoft/jest-sarif/lib/schemas/sarif-2.1.0-rtm.5.json"));

/** Runs a command for both files, and checks that each is well formed. */
async function filesOf(args, env = {}) {
  const [junit, sarif] = [scratch("junit.xml"), scratch("dmad.sarif")];
  const { code } = await dmad([...args, "--junit", junit, "--sarif", sarif], { env });
  const log = JSON.parse(readFileSync(sarif, "utf8"));
  validate(log);
  expect(validate.errors).toBeNull();
  const text = readFileSync(junit, "utf8");
  expect(text).not.toMatch(/[^\n\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/u);
  const onError = (_, message) => expect.fail(message);
  const xml = new DOMParser({ onError }).parseFromString(text, "text/xml");
  const all = (tag) =>
    [...xml.getElementsByTagName(tag)].map((node) => ({
      ...Object.fromEntries([...node.attributes].map(({ name, value }) => [name, value])),
      text: node.textContent,
    }));
  return { code, run: log.runs[0], all };
}

const explore = (name, ...flags) => ["explore", SCENARIOS, "--export", name, ...flags];
const placeOf = ({ physicalLocation: { artifactLocation, region } }) =>
  `${artifactLocation.uri}:${region.startLine}`;

test("a failure has its place, its token, and its schedule as a flow for each thread", async () => {
  const { code, run, all } = await filesOf(explore("lostUpdate"));
  expect(code).toBe(1);
  expect(run.results).toMatchObject([{ ruleId: "assertion-failed", level: "error" }]);
  const [{ locations, codeFlows, properties }] = run.results;
  expect(placeOf(locations[0])).toBe(`${SCENARIOS}:${lineWith("assert")}`);
  const { threadFlows } = codeFlows[0];
  expect(threadFlows.map(({ id }) => id).sort()).toEqual(
    ["a", "b", "c", "check"].map((name) => `test/${name}`),
  );
  expect(placeOf(threadFlows[0].locations[0].location)).toBe(`${SCENARIOS}:${lineWith("read")}`);
  const calls = threadFlows
    .flatMap((flow) => flow.locations)
    .sort((a, b) => a.executionOrder - b.executionOrder)
    .map(({ location }) => location.message.text);
  // The lost update: two threads read the same value before either writes.
  expect(calls.join("\n")).toMatch(/ReadCell.*\n.*ReadCell.*\n.*WriteCell/);

  expect(all("testsuite")).toMatchObject([{ tests: "1", failures: "1", skipped: "0" }]);
  expect(all("testcase")).toMatchObject([{ file: SCENARIOS, line: `${lineWith("assert")}` }]);
  expect(all("failure")).toMatchObject([
    { type: "assertion-failed", text: expect.stringContaining(`Replay: ${properties.replay}`) },
  ]);
});

test("a compiled scenario's places are in the source that it was compiled from", async () => {
  const broken = "dist/client/examples/cancel/broken.js";
  const { run } = await filesOf(["explore", broken, "--export", "freesRegistersAfterTrue"]);
  expect(placeOf(run.results[0].locations[0])).toMatch(/^client\/examples\/cancel\/\w+\.ts:\d+$/);
});

test("each failure of a search that keeps going is a result and a test case", async () => {
  const { run, all } = await filesOf(explore("eachLastWriterFails", "--keep-going"));
  expect([run.results.length, all("failure").length]).toEqual([3, 3]);
  expect(all("testsuite")).toMatchObject([{ tests: "3", failures: "3" }]);
});

test("only a search that ends has no result and passes", async () => {
  const whole = await filesOf(explore("default", "--reduction", "states"));
  expect(whole.run).toMatchObject({ results: [], properties: { verdict: "exhausted" } });
  expect(whole.all("testsuite")).toMatchObject([{ tests: "1", failures: "0", skipped: "0" }]);

  const { code, run, all } = await filesOf(explore("default", "--max-schedules", "3"));
  expect(code).toBe(0);
  expect(run.results).toMatchObject([{ ruleId: "search-incomplete", level: "warning" }]);
  expect(all("testsuite")).toMatchObject([{ skipped: "1" }]);
  expect(all("skipped")[0].message).toMatch(/^No proof\. budget: 3 schedules/);
});

test("users' text stays text", async () => {
  const text = `]]></failure><x a="&amp;"/>\u001b\uffff {0} [link](x)`;
  const { run, all } = await filesOf(explore("lostUpdate"), { MESSAGE: text, THREAD: "<b>{1}" });
  expect(all("x")).toEqual([]);
  const asText = `]]></failure><x a="&amp;"/>\\u001b\\uffff {0} [link](x)`;
  expect(all("failure")[0].message).toContain(asText);
  expect(all("failure")[0].text).toContain(asText);
  const [{ message, codeFlows }] = run.results;
  expect(message.text).toContain("{{0}} \\[link\\](x)");
  expect(codeFlows[0].threadFlows[0].message.text).toBe("test/<b>{{1}}");
});

test("a C driver's failure and its warning are at its lines", async () => {
  const check = (...requests) =>
    filesOf([
      "check",
      fixturePath("echo.c"),
      "--only",
      "race",
      ...requests.flatMap((it) => ["--request", it]),
    ]);
  const at = (comment) => `test/driver/wdm/echo.c:${lineOf("echo.c", comment)}`;
  const [failure] = (await check("read:13")).run.results;
  expect([failure.ruleId, placeOf(failure.locations[0])]).toEqual([
    "request-completed-twice",
    at("second"),
  ]);
  const steps = failure.codeFlows[0].threadFlows.flatMap(({ locations }) => locations);
  const places = steps.flatMap(({ location }) =>
    location.physicalLocation ? placeOf(location) : [],
  );
  expect(places).toContain(at("first"));

  const [warning] = (await check("read:1", "read:1")).run.results;
  expect([warning.ruleId, warning.level, placeOf(warning.locations[0])]).toEqual([
    "data-race",
    "warning",
    at("count"),
  ]);
});

test("a request that never succeeds is inconclusive in every file", async () => {
  const args = ["check", fixturePath("echo.c"), "--only", "race", "--request", "write:4"];
  const page = scratch("page.html");
  const { code, run, all } = await filesOf([...args, "--html", page]);
  expect([code, run.invocations[0].exitCode, run.properties.verdict]).toEqual([
    3,
    3,
    "inconclusive",
  ]);
  expect(run.results).toMatchObject([{ ruleId: "inconclusive", level: "error" }]);
  expect(all("testsuite")).toMatchObject([{ errors: "1", failures: "0", skipped: "0" }]);
  expect(all("error")[0].message).toMatch(
    /^The write never succeeded.*=STATUS_INVALID_DEVICE_REQUEST/,
  );
  const [, packed] = /<script id="trace"[^>]*>([^<]*)/.exec(readFileSync(page, "utf8"));
  expect(String(gunzipSync(Buffer.from(packed, "base64")))).toContain(
    "INCONCLUSIVE: The write never succeeded",
  );
});
