// This folder is KMDF's I/O targets, and the requests that a driver sends to them.
//
//   records.ts                        a target's data, and what a request has once it is formatted
//   own-requests.ts, format.ts        creating and reusing a request; filling in its stack location
//   sending.ts, send-functions.ts     its trip to the target and back; the ways to send it
//   states.ts, remote.ts              starting, stopping and closing a target; opening one
import type { Family } from "../../wdm/family.js";
import { OWN_REQUEST_FUNCTIONS } from "./own-requests.js";
import { IS_SENT } from "./records.js";
import { REMOTE_FUNCTIONS } from "./remote.js";
import { BAD_SEND, SEND_FUNCTIONS } from "./send-functions.js";
import { NOT_FORMATTED, SENDING_ROUTINES } from "./sending.js";
import { STATE_FUNCTIONS } from "./states.js";

export const WDF_TARGETS: Family = {
  title: "KMDF I/O targets",
  functions: {
    ...STATE_FUNCTIONS,
    ...REMOTE_FUNCTIONS,
    ...OWN_REQUEST_FUNCTIONS,
    ...SEND_FUNCTIONS,
    ...SENDING_ROUTINES,
  },
  rules: {
    [IS_SENT]: "A request that an I/O target has is sent, formatted, reused, completed or deleted.",
    [NOT_FORMATTED]:
      "A request is sent unformatted. It is only a warning if its next stack location is filled in.",
    [BAD_SEND]: "WdfRequestSend is given options that do not fit each other or the request.",
  },
};
