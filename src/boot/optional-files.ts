/** Files that a loader asks for in case they are there. */
const OPTIONAL: readonly RegExp[] = [
  // The shim.
  /(^|\/)(revocations(_\w+)?|shim_certificate(_\w+)?)\.efi$/,
  // GRUB's lists of modules, and its configurations for one machine or processor.
  /(^|\/)(command|fs|crypto|terminal)\.lst$/,
  /(^|\/)grub\.cfg-[\w-]+$/,
  /(^|\/)\w+-(efi|pc)\/grub\.cfg$/,
  // PXELINUX and U-Boot try the UUID, the MAC, the address and the board before `default`.
  /(^|\/)pxelinux\.cfg\/(?!default$)[\w.-]+$/,
  /^dtbs?\//,
  // A Raspberry Pi's boot code.
  /(^|\/)(bootsig\.bin|autoboot\.txt|recover\w*\.(elf|img|bin)|pieeprom\.(sig|upd)|dt-blob\.bin|bootcfg\.txt|armstub\w*(-\w+)*\.bin)$/,
]

/** Whether a boot goes on as usual without this file, so that its absence is nothing to tell. */
export function isOptionalFile(name: string): boolean {
  return OPTIONAL.some((pattern) => pattern.test(name))
}
