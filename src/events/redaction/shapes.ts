import { type Text, wordsOf } from './text.js';
import { maskGroups } from './values.js';

// Workloads choose the text that these run on. A pattern that can fail after a long run must not start again within it.

/** Tokens that are known by how they start: the prefixes, the characters that follow, and the fewest of those. */
export const TOKENS: [prefixes: string, characters: string, fewest: number][] = [
  ['ghp_ gho_ ghu_ ghs_ ghr_ github_pat_', '\\w', 20], // GitHub
  ['glpat- glrt- gldt- glptt- glcbt-', '\\w.-', 18], // GitLab
  ['AKIA ASIA', 'A-Z\\d', 16], // AWS
  ['AIza ya29. GOCSPX-', '\\w.-', 24], // Google
  ['xoxb- xoxp- xoxa- xoxr- xoxs- xoxe- xapp-', '\\w-', 10], // Slack
  ['sk_live_ sk_test_ rk_live_ rk_test_ whsec_', '\\w', 10], // Stripe
  ['sk-ant- sk-proj- sk-svcacct-', '\\w-', 16], // Anthropic, OpenAI
  ['sk- hf_ npm_ gsk_', 'A-Za-z\\d', 30], // OpenAI, Hugging Face, npm, Groq
  ['hvs. hvb. hvr.', '\\w-', 20], // Vault
  ['pypi-Ag dckr_pat_ dop_v1_ doo_v1_ shpat_ glsa_ tskey- ATATT3', '\\w=-', 20],
  ['AGE-SECRET-KEY-1', 'A-Z\\d', 20],
];

/** Other secrets that show themselves. The text holds one of the hints, and the pattern's groups are masked. */
const SHAPES: [hints: string[], pattern: RegExp][] = [
  [[' eyj'], /(?<![\w-])(eyJ[\w-]{8,}\.[\w-]*(?:\.[\w-]*){1,3})/dg],
  [[' sg '], /\b(SG\.[\w-]{22}\.[\w-]{20,})/dg],
  [
    ['private key'],
    /-----BEGIN [A-Z\d ]{0,24}PRIVATE KEY(?: BLOCK)?-----(?:\s|\\n)*((?:(?:Proc-Type|DEK-Info|Version|Comment):[\w ,.-]*|[\w+/=]|(?:\s|\\+[nr]){1,64}(?=[\w+/=]))*)/dg,
  ],
  // A PEM block in base64, as kubeconfigs hold it: "-----BEGIN " and then PRIVATE, RSA PRIVATE, EC PRIVATE or OPENSSH.
  [['ls0tls1crudjti'], /(LS0tLS1CRUdJTiB(?:QUklWQVRF|SU0EgUFJJ|FQyBQUklW|PUEVOU1NI)[\w+/=]*)/dg],
  [['hooks slack com'], /hooks\.slack\.com\/(?:services|workflows)\/([^\s"'?]+)/dg],
  [['api webhooks'], /discord(?:app)?\.com\/api\/webhooks\/\d+\/([\w-]+)/dg],
  [['telegram org bot'], /api\.telegram\.org\/bot(\d+:[\w-]+)/dg],
  [['bearer '], /(?:^|[="'])bearer +([^\s"']+)(?=$|["'])|\bbearer +(?![a-z]{1,12}(?:\s|$))([\w.~+/=-]+)/dgi],
  [['3a 2f 2f'], /%3A%2F%2F[\w.-]{0,64}%3A([\w.~%-]{1,256}?)%40/dgi], // A URL within a URL
  [['db auth'], /\bdb\.auth\((?:"[^"]{1,128}"|'[^']{1,128}'), *(?:"([^"]*)|'([^']*))/dg],
  [['authentication '], /^authentication: *(?:(?:bearer|basic|token) +)?(\S+)$/dgi],
  [['jdbc oracle'], /jdbc:oracle:\w{1,8}:\w{1,128}\/(\S{1,256}(?=@)|[^@\s]+)/dg],
  [['identified '], /\bidentified by +(?!password\b|random\b)([^\s'";]+)/dgi],
  [['add mask'], /::add-mask::(.+)/dg], // GitHub Actions
  [['securestring '], /ConvertTo-SecureString +(?:-\w{1,16} +){0,3}(?:"([^"]*)|'([^']*))/dgi], // PowerShell
  [[], /^[\w.*-]+:5432:[\w*-]+:[\w.@*-]+:(.+)/dgm], // .pgpass, whose hint is PGPASS_PORT
];

/** Secrets that follow their name with no = or : between. */
const PHRASES = [
  // SQL, and calls such as setPassword("...").
  /(?:\bidentified(?: +with +\w+)? +(?:by|as)(?: +password)?|password(?: +for +[^\s=]{1,128} *=| +to)?)(?: +|\( *(?:["'][\w.@-]{1,64}["'], *(?=["']))?)[EN]?(?:'((?:[^'\\]|''|\\.)*)|"((?:[^"\\]|\\.)*))/dgi,
  /\bpassword +\$\$((?:[^$]|\$(?!\$))*)/dgi, // PostgreSQL's dollar quotes
  /\bpassword +from +'([^']*)(?:' +to +'([^']*))?/dgi, // Cypher
  /\b(?:define|set\w{0,16}|put\w{0,16})\( *["'][\w.-]{0,64}(?:password|secret|token|_key|_pass)["'], *(?:"([^"]*)|'([^']*))/dgi,
  /^AUTH +(?!LOGIN\r)(?:\S{1,64} +)?(\S+)\r$/dgm, // Redis and mail, on the wire
  /[(,]\s{0,64}SECRET +'([^']*)/dg, // DuckDB
  /<[\w:-]{0,32}(?:password|passwd|secret|token|apikey)>([^<\n]+)(?:<\/|<?$)/dgi, // XML
  /\b(?:machine|login) +\S{1,256}\s+password +(\S+)/dg, // .netrc
  /\b(?:auth=|BasicAuth)\(["'][^"']{0,128}["'], *(?:"([^"]*)|'([^']*))/dg, // Python's requests
  /\$ENV\{\w{0,64}(?:PASSWORD|SECRET|TOKEN|KEY)\} *= *(?:"([^"]*)|'([^']*))/dg, // Perl
  /assword:?["' *]{0,4}[;{\s]{1,16}send +(?:-- +)?"([^"]{1,256}?)(?:\\[rn])?(?:"|$)/dg, // expect
  /^[\w.-]+ [\w.-]+\/[\w./-]+ password (\S+)$/dgm, // debconf
  /^(?:requirepass|masterauth) +(\S+)/dgm, // redis.conf
];

export const SHAPE_HINTS = [
  ...TOKENS.flatMap(([prefixes]) => wordsOf(prefixes).map((prefix) => ` ${prefix}`)),
  ...SHAPES.flatMap(([hints]) => hints),
  // A Kubernetes Secret's, which records.ts reads.
  'stringdata',
];

function tokenPattern(cut: boolean): RegExp {
  const choices = TOKENS.map(([prefixes, characters, fewest]) => {
    const rest = `[${characters}]{${fewest},}${cut ? `|[${characters}]+$` : ''}`;
    return `(?:${wordsOf(prefixes).join('|').replaceAll('.', '\\.')})(?:${rest})`;
  });
  if (cut) choices.push('(?<![_-])eyJ[\\w-]{1,2048}(?:\\.[\\w-]*)?$');
  return new RegExp(`(?<![A-Za-z\\d])(${choices.join('|')})`, 'dg');
}
const WHOLE_TOKEN = tokenPattern(false);
const CUT_TOKEN = tokenPattern(true);

export function maskShapes(text: Text): void {
  maskGroups(text, text.cut ? CUT_TOKEN : WHOLE_TOKEN);
  for (const [, pattern] of SHAPES) maskGroups(text, pattern);
}

export function maskPhrases(text: Text): void {
  for (const pattern of PHRASES) maskGroups(text, pattern);
}
