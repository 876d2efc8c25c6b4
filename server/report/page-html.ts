import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import type { Verdict } from "./page-data.js";
import { pageModel } from "./page-model.js";
import { printable, printableLines } from "./printable.js";
import type { TraceFile } from "./trace-window.js";

/**
 * One file that needs nothing else. The trace is in it as compressed base64, so none of it can be
 * read as markup, and the policy lets only our own script and style run.
 */
export function pageHtml(trace: TraceFile, verdict?: Verdict): string {
  const script = bundled("main.js");
  const style = bundled("main.css");
  const json = JSON.stringify(pageModel(trace, verdict), (key, value: unknown) => {
    if (typeof value !== "string") return value;
    return key === "message" ? printableLines(value) : printable(value);
  });
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src ${hash(script)}; style-src ${hash(style)}; base-uri 'none'; form-action 'none'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>dmad report</title>
<style>${style}</style>
</head>
<body>
<p id="loading">This report needs its script. If this message stays, download the file and open it from your disk.</p>
<script id="trace" type="application/octet-stream">${gzipSync(json).toString("base64")}</script>
<script type="module">${script}</script>
</body>
</html>
`;
}

/** The build puts these next to the compiled form of this file. */
function bundled(name: string): string {
  return readFileSync(new URL(`page/${name}`, import.meta.url), "utf8");
}

function hash(text: string): string {
  return `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
}
