const MASK = '***';

// Workloads choose the text that these run on, so none may backtrack more than a bounded amount.
const SECRET_WORD =
  '(?:pass(?:word|wd|phrase)|secret|token|credentials?|(?:api|access|private|secret|license|signing|encryption|auth|master)key|(?<![a-z])(?:key|pass|pwd|auth))';
const VALUE = `"[^"]*"?|'[^']*'?|[^\\s&;"']+`;
const HINT = /pass|secret|token|key|credential|pwd|auth|@|:\/\/|bearer/i;

/** An argument that is a secret option's name, so that the next is its value. */
const BARE_OPTION = new RegExp(`^(?!--?no-)--?[\\w.-]{0,64}?${SECRET_WORD}$`, 'i');
/** An argument that is a whole NAME=VALUE, whose value may hold spaces and quotes. */
const ASSIGNMENT = new RegExp(`^([\\w.-]{0,128}?${SECRET_WORD}=).+$`, 'is');

/** Secrets within longer text, such as a shell command or JSON. The first group of each is kept. */
const EMBEDDED = [
  /(authorization["']?: ?["']?(?:(?:bearer|basic|token|digest) )?|\bbearer )[^\s"']+/gi,
  new RegExp(`(${SECRET_WORD}(?:=|["']?: |["']:))(?:${VALUE})`, 'gi'),
  new RegExp(`((?:^|\\s)(?!--?no-)--?[\\w.-]{0,64}?${SECRET_WORD} )(?!-)(?:${VALUE})`, 'gi'),
  /(:\/\/[^\s:/@]{0,256}:)[^\s/]{1,512}(?=@)/g,
  /(https?:\/\/)[^\s:/@]{1,512}(?=@)/gi,
];
/** A URL that was cut off before it could be told whether it has a password. */
const CUT_URL = /(:\/\/[^\s:/@]{0,256}:)[^\s/@]{1,512}$/;

/** Short options that are secret only for these programs. */
const SHORT_OPTIONS: [program: RegExp, attached: string[], separate: string[]][] = [
  [/^(mysql|mariadb)/, ['-p'], []],
  [/^sshpass$/, ['-p'], ['-p']],
  [/^mongo/, [], ['-p']],
  [/^(redis|valkey)-cli$/, [], ['-a']],
  [/^curl$/, ['-u', '--user=', '--proxy-user='], ['-u', '-U', '--user', '--proxy-user']],
];

/** Masks secrets in command lines, before they reach the replay log. */
export class Redactor {
  constructor(
    private readonly useDefaults: boolean,
    /** Global. Each match is masked whole. */
    private readonly patterns: readonly RegExp[],
  ) {}

  redact(args: string[], truncated: boolean): string[] {
    const masked = this.useDefaults ? maskKnownSecrets(args, truncated) : args;
    if (this.patterns.length === 0) return masked;
    return masked.map((arg) => this.patterns.reduce((text, pattern) => text.replace(pattern, MASK), arg));
  }
}

function maskKnownSecrets(args: string[], truncated: boolean): string[] {
  const command = args[0] ?? '';
  const program = command.slice(command.lastIndexOf('/') + 1);
  const [, attached = [], separate = []] = SHORT_OPTIONS.find(([name]) => name.test(program)) ?? [];
  const isLogin = args.includes('login');
  let secretFollows = false;
  return args.map((arg, index) => {
    const isValue = secretFollows && !arg.startsWith('--');
    const suspicious = HINT.test(arg);
    secretFollows = (suspicious && BARE_OPTION.test(arg)) || separate.includes(arg) || (isLogin && arg === '-p');
    if (isValue) return MASK;
    const prefix = attached.find((option) => arg.length > option.length && arg.startsWith(option));
    if (prefix) return prefix + MASK;
    if (!suspicious) return arg;
    if (ASSIGNMENT.test(arg)) return arg.replace(ASSIGNMENT, `$1${MASK}`);
    const patterns = truncated && index === args.length - 1 ? [...EMBEDDED, CUT_URL] : EMBEDDED;
    return patterns.reduce((text, pattern) => text.replace(pattern, `$1${MASK}`), arg);
  });
}
