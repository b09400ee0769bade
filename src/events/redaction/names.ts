import { wordsOf } from './text.js';

// A name is split into words at punctuation and capitals: dbPassword, DB_PASSWORD and --db-password are alike.

/** A word that ends in one of these names a secret, as PGPASSWORD does. */
export const SURE =
  wordsOf(`password passwd passphrase passcode secret token credential credentials authorization apikey
  accesskey privatekey secretkey requirepass storepass sshpass masterauth rootpw bindpw adminpw mnemonic phpsessid`);
/** So do these runs of words. */
export const PHRASES = ['seed phrase', 'sonar login', 'session id', 'secret id', 'frog art api', 'docker auth config'];
/** These do too, but are also everyday words, so they count only at a name's end. */
export const LIKELY_ENDINGS = wordsOf('key pass pwd pw pswd auth');
/** The same, but only as a whole word. */
export const LIKELY_WORDS = wordsOf(`psk pin pat otp totp jwt bearer cookie cookies creds sig signature passin passout
  passwords secrets keys salt psw sas`);
/** These count before other words too, as in DB_PASS_ADMIN. At the start of a name, they do only in capitals, and KEY alone does not. */
const LIKELY_WITHIN = /(?:pass|pwd?|pswd)\d*[_.-]|key\d*_|[_.-]ps[kw]\d*[_.-]/i;
const WITHIN_WORD = /(?:pass|pwd?|pswd|key)$|^ps[kw]$/;
/** Words that only happen to end like a secret's name. */
const LOOKALIKES = new Set(
  wordsOf(`monkey donkey turkey hockey jockey whiskey hotkey valkey pubkey publickey sortkey hostkey genkey newkey inkey
    signkey bindkey nokey gpgkey bypass compass askpass surpass lowpass highpass multipass nopass fpass noauth xauth
    oauth tiktoken nopasswd htpasswd chpasswd vipw getpw nopw`),
);
/** After a secret's name, these still mean the secret itself: SECRET_KEY_BASE. Digits count for nothing, so b is B64. */
const SAME_THING = wordsOf(`value base data string str text plain hash hex b raw new old confirm content json prod
  production staging dev live`);
/** After a secret's name, these mean something about it: --token-ttl. */
const ABOUT = new Set(
  wordsOf(`file files filename path dir directory folder location url uri endpoint host port server name names id ids arn
    ref type kind format mode method provider backend store source src env var stdin fd command cmd helper prompt policy
    length len size min max count limit ttl timeout lifetime expiry expiration expires age days seconds duration
    interval period rotation version namespace project region audience issuer scope scopes header prefix field label
    enabled disabled required encryption algorithm authentication auth manager engine mount volume user username
    usage validity lookup sync budget rate bucket cache alias bits algo vault ring pair checks through h c o`),
);
/** Before these words, those make them something else: --sort-key. */
const QUALIFIERS: Record<string, string[]> = {
  key: wordsOf(`public pub sort partition primary foreign unique cache host recv label tag topology routing idempotency
    object s range group row shard parameter lookup index map meta hot short prefix lock state default local search from trust websocket socket`),
  keys: wordsOf('public recv sort authorized host list send'),
  pass: wordsOf('fastcgi uwsgi first second single multi render'),
  secret: wordsOf('existing pull tls'),
  secrets: wordsOf('pull'),
  token: wordsOf('max next page starting continuation eos bos pad'),
  auth: wordsOf('client'),
};
/** A name that starts with one of these is a switch: --no-password, ENABLE_AUTH. */
const VERBS = new Set(
  wordsOf(`no not skip enable disable use ask prompt show hide print list with without allow require generate gen
    create delete remove reset rotate import export check verify ignore force has is needs keep get recv edit anonymous stdin`),
);

/** Every secret's name holds one of these. A space stands for any character that is no letter or digit. */
export const NAME_HINTS = [
  ...SURE,
  ...PHRASES.flatMap((phrase) => [phrase, phrase.replaceAll(' ', '')]),
  ...[...LIKELY_ENDINGS, ...LIKELY_WORDS.map((word) => (word.length < 4 ? ` ${word}` : word))].flatMap((word) =>
    [' ', ...'0123456789'].map((end) => word + end),
  ),
  ...LIKELY_ENDINGS.flatMap((word) => SAME_THING.map((tail) => word + tail)),
  // In wifiPsk, no hint can see where the word starts.
  ...wordsOf('psk otp jwt').map((word) => `${word} `),
];

export interface SecretName {
  /** Its last word that tells of a secret. */
  word: string;
  /** False for an everyday word, or when words of unknown meaning follow. */
  sure: boolean;
  /** Whether, as an option, it takes the next argument. */
  takesValue: boolean;
  isSwitch: boolean;
}

const SURE_WORDS = [...SURE, ...PHRASES.map((phrase) => phrase.replaceAll(' ', ''))];
const SURE_ENDING = new RegExp(`(?:${SURE_WORDS.join('|')})$`);
const LIKELY = new RegExp(`(?:${LIKELY_ENDINGS.join('|')})$|^(?:${LIKELY_WORDS.join('|')})$`);
const ANY = new RegExp([...SURE, ...PHRASES, ...LIKELY_ENDINGS, ...LIKELY_WORDS].join('|').replaceAll(' ', '.?'), 'i');
export const LONGEST_NAME = 128;

function isSomethingElse(word: string, before = ''): boolean {
  return LOOKALIKES.has(word) || (Object.hasOwn(QUALIFIERS, word) && QUALIFIERS[word]?.includes(before) === true);
}

/** What the name of an option, variable, header or key says of its value; undefined if it is no secret. */
export function secretName(whole: string): SecretName | undefined {
  const name = whole.slice(-LONGEST_NAME).replace(/^-D(?=[A-Z]+_)|%5[BD]/g, ' ');
  if (!ANY.test(name)) return undefined;
  const words = (name.match(/[A-Z]+(?![a-z])|[A-Z]?[a-z]+/g) ?? []).map((word) => word.toLowerCase());
  while (words.length > 1 && SAME_THING.includes(words.at(-1) ?? '')) words.pop();
  const isSwitch = words.length > 1 && VERBS.has(words[0] ?? '');
  const [last = '', before = ''] = [words.at(-1), words.at(-2)];
  if (!isSomethingElse(last, before)) {
    // Capitals can split a word anywhere: PassWord, apiKey.
    const ending = SURE_ENDING.exec(words.slice(-3).join(''))?.[0] ?? LIKELY.exec(last)?.[0];
    if (ending) {
      const sure = SURE_WORDS.includes(ending) || (words[0] === 'x' && words.length > 1);
      return { word: ending, sure, takesValue: !isSwitch && !/^(keys|secrets|passwords|salt)$/.test(ending), isSwitch };
    }
  }
  if (ABOUT.has(last)) return undefined;
  const mayBeWithin = !isSwitch && LIKELY_WITHIN.test(name);
  const earlier = words.slice(0, -1).find((word, index) => {
    const isWithin = mayBeWithin && WITHIN_WORD.test(word) && (index > 0 || (word !== 'key' && !/[a-z]/.test(name)));
    if (isWithin && !isSomethingElse(word, words[index - 1])) return true;
    return !LOOKALIKES.has(word) && SURE_ENDING.test(word === 'key' ? words[index - 1] + word : word);
  });
  return earlier ? { word: earlier, sure: false, takesValue: false, isSwitch } : undefined;
}
