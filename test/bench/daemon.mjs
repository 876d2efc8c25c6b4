// The real daemon with its defaults, verifier and trace on, and a way to ask for its heap.
import { serve } from "../../dist/server/rpc/daemon.js";
import { heapBytes } from "./support.mjs";

process.send((await serve({ listen: "127.0.0.1:0" })).address);
process.on("message", () => process.send(heapBytes()));
process.on("disconnect", () => process.exit());
