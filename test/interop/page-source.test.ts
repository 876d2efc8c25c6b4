// The page that `dmad check --html` and `dmad explore --html` write.
import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { folderWith, SCENARIOS } from "../cli/support.js";
import { fixturePath, lineOf } from "../driver/support/fixture.js";
import { dmad, scratch } from "../support/cli.js";
import { launchChromium, openPage } from "./page-browser.js";

let browser: Awaited<ReturnType<typeof launchChromium>>;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

test("the page shows the C source of the selected event, as text", async () => {
  const markup = "</pre></script><img src=x onerror=alert(1)>";
  const source = readFileSync(fixturePath("echo.c"), "utf8").replace("second", markup);
  const folder = folderWith({ "Größe echo.c": source });
  const args = [
    "check",
    "Größe echo.c",
    "--request",
    "read:13",
    "--only",
    "race",
    "--html",
    "page.html",
  ];
  expect((await folder.run(...args)).code).toBe(1);
  const page = await openPage(browser, folder.path("page.html"));
  const view = page.getByRole("region", { name: "Source" });
  const marked = view.locator("details[open] mark");

  expect(await view.locator("summary").first().innerText()).toBe(
    `Dispatch Größe echo.c:${lineOf("echo.c", "second")}`,
  );
  expect(await marked.innerText()).toContain(`IO_NO_INCREMENT); /* ${markup} */`);
  expect(await view.innerText()).toContain("return STATUS_SUCCESS;");
  expect(await page.locator("img").count()).toBe(0);

  await page.getByRole("option").filter({ hasText: "CompleteIoRequest" }).first().click();
  expect(await marked.innerText()).toContain("/* first */");
  expect(await marked.getAttribute("data-line")).toBe(`${lineOf("echo.c", "first")}`);
});

test.for([
  [["--max-schedules", "3"], "incomplete", /^INCOMPLETE: this is no proof\. budget: 3 schedules/],
  [["--reduction", "states"], "passed", /^exhausted: /],
])("the page of a search with %j says how far it got", async ([flags, tone, text]) => {
  const file = scratch("page.html");
  expect((await dmad(["explore", SCENARIOS, ...flags, "--html", file])).code).toBe(0);
  const page = await openPage(browser, file);
  expect(await page.locator(`.verdict.${tone}`).innerText()).toMatch(text);
  expect(await page.getByRole("option").count()).toBeGreaterThan(0);
});
