/** A priority queue. */
export class Heap<Item> {
  private items: Item[] = [];
  private readonly precedes: (a: Item, b: Item) => boolean;

  constructor(precedes: (a: Item, b: Item) => boolean) {
    this.precedes = precedes;
  }

  get size(): number {
    return this.items.length;
  }

  get first(): Item | undefined {
    return this.items[0];
  }

  push(item: Item): void {
    const { items, precedes } = this;
    let place = items.length;
    for (let up = (place - 1) >> 1; place > 0 && precedes(item, items[up]!); place = up, up = (up - 1) >> 1) {
      items[place] = items[up]!;
    }
    items[place] = item;
  }

  pop(): Item | undefined {
    const { items, precedes, first } = this;
    const last = items.pop()!;
    let place = 0;
    for (let down = 1; down < items.length; place = down, down = 2 * down + 1) {
      if (down + 1 < items.length && precedes(items[down + 1]!, items[down]!)) down++;
      if (!precedes(items[down]!, last)) break;
      items[place] = items[down]!;
    }
    if (items.length > 0) items[place] = last;
    return first;
  }

  keep(wanted: (item: Item) => boolean): void {
    const kept = this.items.filter(wanted);
    this.items = [];
    for (const item of kept) this.push(item);
  }
}
