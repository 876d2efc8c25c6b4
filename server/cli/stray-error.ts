import { Code, DmadError, messageOf } from "../../client/protocol/error.js";
import { atUserFrame } from "../../client/user-frames.js";
import { withFullStop } from "./terminal.js";

/**
 * Rejects when an error reaches no `catch` in this process, where Node would print a stack and exit
 * with the code of a failed search. In a scenario that is nearly always a function that nobody awaited.
 */
export function strayError(): Promise<never> {
  return new Promise((_, reject) => {
    process.on("uncaughtException", (error, origin) => {
      const message = withFullStop(messageOf(error));
      const place = atUserFrame(error ?? null);
      const where = message.includes(place) ? "" : place;
      const cause =
        origin === "unhandledRejection"
          ? "An await is probably missing"
          : "The scenario threw outside its threads";
      const text = `${cause}: nothing caught this error${where}: ${message}`;
      reject(new DmadError(Code.INVALID_ARGUMENT, text));
    });
  });
}
