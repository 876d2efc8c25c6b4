import { edit } from "../../client/protocol/edits.js";

export class Place<T> {
  next: Place<T> | undefined;

  constructor(
    readonly value: T,
    readonly queue: Queue<T>,
    public previous: Place<T> | undefined,
  ) {}
}

/** First in, first out, and anyone can leave from the middle in constant time. */
export class Queue<T> {
  size = 0;
  private head: Place<T> | undefined;
  private tail: Place<T> | undefined;

  get first(): T | undefined {
    return this.head?.value;
  }

  push(value: T): Place<T> {
    const place = new Place(value, this, this.tail);
    if (this.tail) edit(this.tail).next = place;
    else edit(this).head = place;
    edit(this).tail = place;
    edit(this).size++;
    return place;
  }

  remove(place: Place<T>): void {
    if (place.previous) edit(place.previous).next = place.next;
    else edit(this).head = place.next;
    if (place.next) edit(place.next).previous = place.previous;
    else edit(this).tail = place.previous;
    // A dead link that the collector has promoted would keep all later ones alive.
    edit(place).previous = edit(place).next = undefined;
    edit(this).size--;
  }

  shift(): T | undefined {
    const place = this.head;
    if (place) this.remove(place);
    return place?.value;
  }

  *[Symbol.iterator](): Iterator<T> {
    for (let place = this.head; place; place = place.next) yield place.value;
  }
}
