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
    if (this.tail) this.tail.next = place;
    else this.head = place;
    this.tail = place;
    this.size++;
    return place;
  }

  remove(place: Place<T>): void {
    if (place.previous) place.previous.next = place.next;
    else this.head = place.next;
    if (place.next) place.next.previous = place.previous;
    else this.tail = place.previous;
    // A dead link that the collector has promoted would keep all later ones alive.
    place.previous = place.next = undefined;
    this.size--;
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
