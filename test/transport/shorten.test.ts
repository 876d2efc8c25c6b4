import { expect, test } from "vitest";
import { shorten } from "../../client/protocol/shorten.js";

test.for([
  ["12345678", "12345678"],
  ["123456789", "12345..."],
  ["größer!", "grö..."],
  ["ab😀😀", "ab..."],
])("%s in eight bytes is %s", ([text, expected]) => {
  expect(shorten(text, 8)).toBe(expected);
});
