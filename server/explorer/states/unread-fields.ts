import { inspect } from "node:util";
import type { Hash } from "../../../client/protocol/hash.js";
import type { Answer, Call } from "../../machine/call.js";
import { isPlainField } from "../../machine/response.js";

// An agent's thread is identified by all that it has heard. But most threads never look at parts of
// their answers, such as the `reason` of a cancel, and each such part would multiply the states. So a
// field of a response is left out of that identity until some thread reads it.
//
// That is sound because every edge of the memo comes from a real thread, which is given its answers
// with a getter on each unread field. An edge that was learnt with no getter called holds for any value
// of those fields, and so does all that was explored with none called. From the first call on, such
// answers lead to new states. The old ones remain only on the current path, which has one value for each.
//
// Encoding reads every field, so nothing is left out for an agent in another process.

interface Field {
  readonly name: string;
  /** Its value in the first answer. That adds nothing to a hash, so a first read changes none. */
  readonly first: unknown;
  isRead: boolean;
  /** It has had another value while it was left out. */
  hasVaried: boolean;
}

interface ResponseType {
  readonly fields: readonly Field[];
  /** Keeps answers from leading to the states that were learnt while too much was left out. */
  generation: number;
}

type Values = Record<string, unknown>;

export class UnreadFields {
  private readonly types = new Map<Call["method"], ResponseType>();

  /** Adds as much of an answer as can matter. */
  addTo(hash: Hash, { method }: Call, answer: Answer): void {
    if (answer.case === "error") {
      hash.addMessage(answer);
      return;
    }
    const values = answer.value as Values;
    const { fields, generation } = this.typeOf(method, values);
    hash.add(method.number);
    hash.add(generation);
    for (let at = 0; at < fields.length; at++) {
      const field = fields[at] as Field;
      const value = values[field.name];
      if (value === field.first && typeof value !== "object") continue;
      if (field.isRead) {
        hash.add(at);
        hash.addMessage(value);
      } else {
        field.hasVaried = true;
      }
    }
  }

  /** A copy of an answer that has been through `addTo`, which notes what is read of it. */
  watched({ method }: Call, answer: Answer): Answer {
    const type = this.types.get(method);
    if (!type || answer.case === "error") return answer;
    const values: Values = { ...answer.value };
    const copy = { ...values };
    for (const field of type.fields) {
      if (field.isRead) continue;
      Object.defineProperty(copy, field.name, {
        get: () => {
          this.noteRead(type, field);
          return values[field.name];
        },
        set(value) {
          values[field.name] = value;
        },
      });
    }
    Object.defineProperty(copy, inspect.custom, { value: () => ({ ...copy }) });
    return { ...answer, value: copy } as unknown as Answer;
  }

  private noteRead(type: ResponseType, field: Field): void {
    if (field.isRead) return;
    field.isRead = true;
    if (field.hasVaried) type.generation++;
  }

  private typeOf(method: Call["method"], values: Values): ResponseType {
    let type = this.types.get(method);
    if (!type) {
      const fields = method.output.members.map((member): Field => {
        const name = member.localName;
        // Whether an optional field is there can be seen without its getter.
        const isPlain = member.kind === "field" && isPlainField(member);
        const first = values[name];
        return { name, first, isRead: !isPlain, hasVaried: false };
      });
      type = { fields, generation: 0 };
      this.types.set(method, type);
    }
    return type;
  }
}
