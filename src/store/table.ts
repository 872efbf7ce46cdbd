export type Key = string | number

/** Called with the row as it was, so that the change can be undone. */
export type OnChange<Row> = (key: Key, before: Row | undefined, after: Row | undefined) => void

/** An address from 128.0.0.0 up is no small integer to V8, and a Map finds such a number slowly. So it is filed below zero. */
function filed(key: Key): Key {
  return typeof key === 'number' && key >>> 0 === key ? key | 0 : key
}

/** Rows by key, with secondary indexes. Rows are never mutated, only replaced. */
export class Table<Row> {
  private readonly rows = new Map<Key, Row>()
  onChange: OnChange<Row> | undefined
  private readonly indexes: Index<Row>[] = []

  constructor(readonly keyOf: (row: Row) => Key) {}

  /** Adds an index. Call before any row is put. */
  index(keysOf: (row: Row) => readonly Key[]): Index<Row> {
    const index = new Index(this, keysOf)
    this.indexes.push(index)
    return index
  }

  get(key: Key): Row | undefined {
    return this.rows.get(filed(key))
  }

  get size(): number {
    return this.rows.size
  }

  values(): Iterable<Row> {
    return this.rows.values()
  }

  all(): Row[] {
    return [...this.rows.values()]
  }

  put(row: Row): void {
    this.change(this.keyOf(row), row)
  }

  delete(key: Key): void {
    this.change(key, undefined)
  }

  /** Changes a row without telling `onChange`: for loading and for undoing. */
  restore(key: Key, row: Row | undefined): Row | undefined {
    const before = this.get(key)
    if (row === undefined) this.rows.delete(filed(key))
    else this.rows.set(filed(key), row)
    for (const index of this.indexes) index.move(key, before, row)
    return before
  }

  /** Fills a table that is only to be listed, and leaves its indexes empty. */
  fill(rows: Iterable<Row>): void {
    for (const row of rows) this.rows.set(filed(this.keyOf(row)), row)
  }

  private change(key: Key, row: Row | undefined): void {
    const before = this.restore(key, row)
    this.onChange?.(key, before, row)
  }
}

const NONE: readonly Key[] = []

export class Index<Row> {
  // Nearly every value has one row, and a bare key takes a fraction of an array's memory.
  private readonly entries = new Map<Key, Key | Key[]>()

  constructor(
    private readonly rows: Pick<Table<Row>, 'get'>,
    private readonly keysOf: (row: Row) => readonly Key[],
  ) {}

  /** The row keys filed under a value, in the order that they were filed. */
  keys(value: Key): readonly Key[] {
    const entry = this.entries.get(filed(value))
    return entry === undefined ? NONE : Array.isArray(entry) ? entry : [entry]
  }

  /** The rows filed under any of these values, each once. With `most`, only the first so many of each value. */
  find(values: readonly Key[], most: number = Infinity): Row[] {
    const rows: Row[] = []
    let found = 0
    for (const value of values) {
      const entry = this.entries.get(filed(value))
      if (entry === undefined) continue
      found++
      if (!Array.isArray(entry)) rows.push(this.rows.get(entry) as Row)
      else
        for (const key of entry.length > most ? entry.slice(0, most) : entry)
          rows.push(this.rows.get(key) as Row)
    }
    return found > 1 ? [...new Set(rows)] : rows
  }

  move(key: Key, before: Row | undefined, after: Row | undefined): void {
    const old = before === undefined ? NONE : this.keysOf(before)
    const current = after === undefined ? NONE : this.keysOf(after)
    for (const value of old) if (!current.includes(value)) this.remove(value, key)
    for (const value of current) if (!old.includes(value)) this.add(value, key)
  }

  private add(value: Key, key: Key): void {
    const entry = this.entries.get(filed(value))
    if (Array.isArray(entry)) entry.push(key)
    else this.entries.set(filed(value), entry === undefined ? key : [entry, key])
  }

  private remove(value: Key, key: Key): void {
    const entry = this.entries.get(filed(value))
    if (Array.isArray(entry) && entry.length > 1) entry.splice(entry.indexOf(key), 1)
    else this.entries.delete(filed(value))
  }
}
