/// <reference lib="esnext.disposable" preserve="true" />
/// <reference types="node" preserve="true" />

// `dmad/testing`: what a test needs besides the client. It makes a machine in this process, explores a
// scenario, starts a daemon as a child process, and reads profile files.
//
// Invariants:
// - An embedded machine runs the daemon's own registry and sessions, so it acts as a served one does.
// - Frames reach an embedded agent later, never inside one of its calls, as over a socket.
// - Only this file's exports are public, and a program written against a release keeps working.

export type { ExploreFailure, ExploreReport } from "../report/explore-report.js";
export { type EmbedOptions, embed } from "./embed.js";
export { ExploreError, type ExploreOptions, explore } from "./explore.js";
export { loadProfile } from "./profile-file.js";
export { type DaemonProcess, startDaemon } from "./start-daemon.js";
