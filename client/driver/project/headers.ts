import { fileURLToPath } from "node:url";

/** dmad's own headers. The build copies them into dist/, so this holds there too. */
export const HEADERS_FOLDER: string = fileURLToPath(new URL("../include", import.meta.url));
