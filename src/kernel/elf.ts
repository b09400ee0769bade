// The sections of a 64-bit, little-endian ELF file. What is cut short throws RangeError.

const SECTION = { size: 64, empty: 8, executable: 4 };

export interface Section {
  /** Where its name starts among the sections' names. */
  nameOffset: number;
  type: number;
  isCode: boolean;
  /** A view of the image. */
  bytes: Buffer;
  link: number;
  info: number;
}

function slice(bytes: Buffer, start: bigint, size: bigint): Buffer {
  if (start + size > bytes.length) throw new RangeError();
  return bytes.subarray(Number(start), Number(start + size));
}

export function rows(bytes: Buffer, size: number): Buffer[] {
  return Array.from({ length: Math.floor(bytes.length / size) }, (_, row) =>
    bytes.subarray(row * size, (row + 1) * size),
  );
}

export function sectionsOf(image: Buffer): Section[] {
  const headers = slice(image, image.readBigUInt64LE(40), BigInt(image.readUInt16LE(60) * SECTION.size));
  return rows(headers, SECTION.size).map((header) => {
    const type = header.readUInt32LE(4);
    return {
      nameOffset: header.readUInt32LE(0),
      type,
      isCode: (header.readUInt32LE(8) & SECTION.executable) !== 0,
      bytes:
        type === SECTION.empty ? Buffer.alloc(0) : slice(image, header.readBigUInt64LE(24), header.readBigUInt64LE(32)),
      link: header.readUInt32LE(40),
      info: header.readUInt32LE(44),
    };
  });
}

/** Returns a function that finds a section's bytes by its name. */
export function namedSections(image: Buffer): (name: string) => Buffer {
  const sections = sectionsOf(image);
  const names = sections[image.readUInt16LE(62)]?.bytes;
  const byName = new Map(
    sections.map(({ nameOffset, bytes }) => [
      names?.toString('latin1', nameOffset, names.indexOf(0, nameOffset)),
      bytes,
    ]),
  );
  return (name) => {
    const bytes = byName.get(name);
    if (!bytes) throw new RangeError(`no section is named ${name}`);
    return bytes;
  };
}
