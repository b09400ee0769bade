/** Formats 16 bytes as RFC 5952 says, and an IPv4-mapped address as plain IPv4. */
export function formatIp(byte: (index: number) => number): string {
  const groups = [0, 1, 2, 3, 4, 5, 6, 7].map((index) => (byte(2 * index) << 8) | byte(2 * index + 1));
  if (groups[5] === 0xffff && groups.findIndex((group) => group !== 0) === 5) {
    return `${byte(12)}.${byte(13)}.${byte(14)}.${byte(15)}`;
  }
  let longest = { start: 0, length: 1 };
  for (let start = 0; start < groups.length; start++) {
    let length = 0;
    while (groups[start + length] === 0) length++;
    if (length > longest.length) longest = { start, length };
  }
  const join = (part: number[]): string => part.map((group) => group.toString(16)).join(':');
  if (longest.length === 1) return join(groups);
  return `${join(groups.slice(0, longest.start))}::${join(groups.slice(longest.start + longest.length))}`;
}
