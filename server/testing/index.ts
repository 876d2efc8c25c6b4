/// <reference lib="esnext.disposable" preserve="true" />
/// <reference types="node" preserve="true" />
export type { ExploreFailure, ExploreReport } from "../report/explore-report.js";
export { type EmbedOptions, embed } from "./embed.js";
export { ExploreError, type ExploreOptions, explore } from "./explore.js";
export { loadProfile } from "./profile-file.js";
export { type DaemonProcess, startDaemon } from "./start-daemon.js";
