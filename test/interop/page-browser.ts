import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { expect, onTestFinished } from "vitest";
import { dmad, scratch } from "../support/cli.js";

const NAMES = ["chromium", "chromium-browser", "google-chrome", "chrome.exe", "msedge.exe"];

export function launchChromium() {
  const { CHROMIUM, PATH = "" } = process.env;
  const onPath = NAMES.flatMap((name) => PATH.split(delimiter).map((folder) => join(folder, name)));
  const executablePath = (CHROMIUM ? [CHROMIUM] : onPath).find((path) => existsSync(path));
  if (!executablePath) {
    throw new Error(
      `Chromium was not found ${CHROMIUM ? `at ${CHROMIUM}` : "on PATH"}. Install it (on Debian: apt-get install chromium), or set CHROMIUM to the path of Chromium, Chrome or Edge.`,
    );
  }
  return chromium.launch({ executablePath });
}

export async function openReport(browser, trace, options?) {
  const file = scratch("report.html");
  expect((await dmad(["report", trace, "--html", file])).code).toBe(0);
  return openPage(browser, file, options);
}

/** Opens a page offline. The test fails if the page logs an error or asks for anything. */
export async function openPage(browser, file, { hash = "", ...options } = {}) {
  const page = await browser.newPage({
    offline: true,
    viewport: { width: 1400, height: 800 },
    ...options,
  });
  const url = pathToFileURL(file).href;
  const trouble = [];
  page.on("pageerror", (error) => trouble.push(error.message));
  page.on("console", (message) => trouble.push(message.text()));
  page.on("request", (request) => request.url().startsWith(url) || trouble.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(trouble).toEqual([]);
  });
  await page.goto(url + hash);
  await page.getByRole("heading", { level: 1 }).waitFor();
  return page;
}
