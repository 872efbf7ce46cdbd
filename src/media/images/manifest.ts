export interface Layout {
  /** Of the disk that the image stands for, in bytes. */
  readonly size: number
  readonly sector: 512 | 4096
  readonly table: 'gpt' | 'dos'
  readonly partitions: number
  /** Those that it has a boot loader for. */
  readonly firmware: readonly ('bios' | 'uefi')[]
}

/** Describes a converted image, which is the bytes of its extents, one after another, as Zstandard frames. */
export interface Manifest extends Layout {
  /** The start and length, in bytes, of each run of mebibytes that are not all zeros. */
  readonly extents: readonly (readonly [number, number])[]
  /** Of the extents' bytes. It guards against accidents only, and is quicker to check than SHA-256. */
  readonly md5: string
  /** The size of the converted file. */
  readonly packed: number
}

/** Lines that a shell can `read`. */
export function manifestText(id: string, { extents, firmware, ...others }: Manifest): string {
  return [
    ...Object.entries({ id, ...others, firmware: firmware.join(' ') }).map(
      ([key, value]) => `${key} ${value}`,
    ),
    ...extents.map(([start, length]) => `extent ${start} ${length}`),
    'end\n',
  ].join('\n')
}
