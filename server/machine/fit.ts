import { type DescField, type DescMessage, type Message, toBinary } from "@bufbuild/protobuf";
import { variableSize } from "../../client/protocol/size.js";
import { type Finding, Severity } from "../../gen/dma/v1/common_pb.js";

/** Stock gRPC clients refuse a message over 4 MiB. The rest is for a call's data, and fixed fields. */
const LIST_BYTES = 1.5 * 2 ** 20;

/**
 * For a message that cannot be sent in pieces: halves its largest list of descriptions until its
 * lists fit. Findings keep their first error, since that is what fails a call.
 */
export function cutListsToFit(schema: DescMessage, message: object): void {
  if (variableSize(schema, message) <= LIST_BYTES) return;
  const fields = message as Record<string, Message[]>;
  const lists = schema.fields.filter(isDescriptions).map(({ localName, message: item }) => {
    const items = fields[localName] as Message[];
    const sizes = items.map((each) => toBinary(item as DescMessage, each).length);
    return { localName, items, sizes, bytes: sum(sizes) };
  });
  while (sum(lists.map(({ bytes }) => bytes)) > LIST_BYTES) {
    const largest = lists.reduce((a, b) => (b.bytes > a.bytes ? b : a));
    largest.sizes.length >>= 1;
    largest.bytes = sum(largest.sizes);
  }
  for (const { localName, items, sizes } of lists) {
    const error = items.findIndex((item) => (item as Finding).severity === Severity.ERROR);
    fields[localName] = items.filter((_, at) => at < sizes.length || at === error);
  }
}

/** A list's elements are data that the caller needs whole. `--max-map-registers` bounds them. */
function isDescriptions({ fieldKind, message }: DescField): boolean {
  return fieldKind === "list" && message !== undefined && message.name !== "ScatterGatherElement";
}

function sum(numbers: number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}
