// Texts and a map of texts in typed arrays. However large, they cost the garbage collector nothing, and
// pass from one thread to another without being copied.

function grown(array: Uint32Array, length: number): Uint32Array {
  if (length <= array.length) return array
  const larger = new Uint32Array(2 * length)
  larger.set(array)
  return larger
}

export interface PackedListData {
  bytes: Uint8Array
  /** For each item, where its text ends and its number. */
  items: Uint32Array
  length: number
}

/** A list of texts, each with a whole number. */
export class PackedList {
  private text: Buffer

  constructor(
    readonly data: PackedListData = { bytes: new Uint8Array(0), items: new Uint32Array(0), length: 0 },
  ) {
    this.text = Buffer.from(data.bytes.buffer)
  }

  get length(): number {
    return this.data.length
  }

  get byteLength(): number {
    return this.startOf(this.length)
  }

  /** Returns its index. */
  push(text: string, number: number = 0): number {
    const { data, byteLength } = this
    const end = byteLength + Buffer.byteLength(text)
    if (end > data.bytes.length) {
      data.bytes = new Uint8Array(2 * end)
      data.bytes.set(this.text)
      this.text = Buffer.from(data.bytes.buffer)
    }
    this.text.write(text, byteLength)
    data.items = grown(data.items, 2 * data.length + 2)
    data.items[2 * data.length] = end
    data.items[2 * data.length + 1] = number
    return data.length++
  }

  textAt(index: number): string {
    return this.text.toString('utf8', this.startOf(index), this.startOf(index + 1))
  }

  numberAt(index: number): number {
    return this.data.items[2 * index + 1] ?? 0
  }

  private startOf(index: number): number {
    return index === 0 ? 0 : (this.data.items[2 * index - 2] ?? 0)
  }
}

export interface PackedMapData {
  readonly entries: PackedListData
  /** Open addressing. A slot is a key's hash and one more than its index, or two zeros. */
  slots: Uint32Array
}

/** FNV-1a, with its high bits folded into the low ones that choose a slot. */
function hashOf(key: string): number {
  let hash = 0x811c9dc5
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193)
  return (hash ^ (hash >>> 15)) >>> 0
}

/** A map from texts to whole numbers, which only grows. */
export class PackedMap {
  private readonly entries: PackedList

  constructor(readonly data: PackedMapData = { entries: new PackedList().data, slots: new Uint32Array(16) }) {
    this.entries = new PackedList(data.entries)
  }

  get(key: string): number | undefined {
    const index = this.find(hashOf(key), key)
    return index === undefined ? undefined : this.entries.numberAt(index)
  }

  /** If the key is there already, it keeps its value, which is returned. */
  add(key: string, value: number): number | undefined {
    const earlier = this.get(key)
    if (earlier !== undefined) return earlier
    const { slots } = this.data
    if (4 * (this.entries.length + 1) > slots.length) {
      this.data.slots = new Uint32Array(2 * slots.length)
      for (let at = 0; at < slots.length; at += 2)
        if (slots[at + 1]) this.place(slots[at] ?? 0, slots[at + 1] ?? 0)
    }
    this.place(hashOf(key), this.entries.push(key, value) + 1)
    return undefined
  }

  /** Up to `most` of the keys that both have. */
  sharedWith(other: PackedMap, most: number): string[] {
    if (other.entries.length < this.entries.length) return other.sharedWith(this, most)
    const { slots } = this.data
    const shared: string[] = []
    for (let at = 0; at < slots.length && shared.length < most; at += 2) {
      const entry = slots[at + 1]
      if (!entry || other.find(slots[at] ?? 0) === undefined) continue
      const key = this.entries.textAt(entry - 1)
      if (other.get(key) !== undefined) shared.push(key)
    }
    return shared
  }

  private find(hash: number, key?: string): number | undefined {
    const { slots } = this.data
    for (let at = (hash << 1) & (slots.length - 1); ; at = (at + 2) & (slots.length - 1)) {
      const entry = slots[at + 1]
      if (!entry) return undefined
      if (slots[at] === hash && (key === undefined || this.entries.textAt(entry - 1) === key))
        return entry - 1
    }
  }

  private place(hash: number, entry: number): void {
    const { slots } = this.data
    let at = (hash << 1) & (slots.length - 1)
    while (slots[at + 1]) at = (at + 2) & (slots.length - 1)
    slots[at] = hash
    slots[at + 1] = entry
  }
}
