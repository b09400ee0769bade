// What is known of particular programs. Options whose names tell of a secret, such as --password, need no row.
// Lists have spaces between their items. A program may have several rows, and a * ends a prefix.
// A row that masks something is also listed in docs/security.md; a test prints the line to add.
import { maskRecords } from './records.js';
import type { Text } from './text.js';

/** The secret parts of a value are the groups of a pattern with the flags d and g, or what a function masks. */
export type Part = RegExp | ((value: Text) => void);

const WHOLE = /(.+)/dgs;
const AFTER_COLON = /^[^:]*:(.+)/dgs;
const AFTER_PERCENT = /^[^%]*%(.+)/dgs;
const AFTER_EQUALS = /^[^=]*=(?!@)(.+)/dgs;
/** A user alone, or with a stand-in for a password, is often a token. */
const LOGIN = /^([^:]+)(?::(?:x-oauth-basic|api_token)?)?$|^[^:]*:(.+)/dgs;
const COOKIES = /(?:^|; *)[^=;\s]+=([^;]+)/dg;
const ORACLE_LOGIN = /^(?:userid=)?\w+\/(.+?)(?:@[\w./:-]*| as \w+)?$/dgis;
const NO_SETTING = /^(?![a-z_]+=.)(.+)/dgs;

export interface Rule {
  /** `*` alone is any program. */
  programs: string;
  /** The row holds only if each of these is among the arguments. `a|b` is either, `a*` a prefix, and `-b` is also in `-nb`. */
  when?: string;
  /** Options whose value is a secret. */
  secret?: string;
  /** The same, for options that take a value only when it is attached, as in -pVALUE. */
  attached?: string;
  /** Options of which a part of the value is secret. */
  partly?: Record<string, Part>;
  /** Options whose value is a file with a secret in it, which may be standard input or <(...). */
  file?: string;
  /** An option that makes it ask for a secret, and so takes no value. */
  asks?: string;
  /** Options whose value is no secret, whatever their names say. */
  harmless?: string;
  /** Options whose value is a shell command. */
  script?: string;
  /** Other options that take a value, where it could be mistaken for an operand or for another row's secret. */
  valued?: string;
  /** Letters that take no value, and so can come before another option, as in -su. */
  switches?: string;
  /** Its options are words after one dash, so -port is not -p with a value. */
  spelled?: true;
  /** Its operands are names, such as token:123, when the first are the words of `when`. */
  namesOperands?: true;
  /** Operands are secret, or these parts of them, after `skip` of them have followed the words of `when`. */
  operands?: { skip: number; part: RegExp };
  /** This part of its standard input is secret. */
  stdin?: RegExp;
  /** Each line of its standard input is read as its arguments are. */
  readsArguments?: true;
  /** In place of SETTERS. */
  setters?: RegExp;
  /** Its options go on after `--`. */
  readsPastDashes?: true;
  /** Its NAME=VALUE operands are variables, as those of ASSIGNERS are. */
  assigns?: true;
  /** Its options end at its first operand. */
  optionsFirst?: true;
  /** Each of its operands may be a shell command. */
  runsOperands?: true;
  /** After this many operands, it joins the rest with spaces and gives them to a shell. */
  joinsAfter?: number;
}

const after = (skip: number, part = WHOLE): Rule['operands'] => ({ skip, part });
const SUDO = {
  switches: 'AbEHiKknPsSv',
  valued: '-u -g -p -C -D -h -R -T -U --user --group',
  optionsFirst: true,
} as const;
const REDIS = 'redis-cli valkey-cli keydb-cli';
const ENGINES = 'docker podman nerdctl buildah';
const KUBERNETES = 'kubectl oc k3s microk8s';

export const RULES: Rule[] = [
  // Databases and queues
  { programs: 'mysql* mariadb* mariabackup innobackupex xtrabackup', attached: '-p', switches: 'ABCEfHnNqrstvX' },
  { programs: 'mysqladmin mariadb-admin', when: 'password', operands: after(0) },
  { programs: 'mydumper myloader mycli cqlsh cypher-shell rethinkdb couchbase-cli cbq beeline pt-*', secret: '-p' },
  {
    programs: 'mongo mongosh mongodump mongorestore mongoexport mongoimport mongostat mongotop mongofiles',
    secret: '-p',
  },
  { programs: `${REDIS} redis-benchmark valkey-benchmark`, secret: '-a', switches: 'c' },
  { programs: REDIS, setters: /^(?:config|sentinel|[hm]?set)$/i, readsArguments: true },
  { programs: REDIS, when: 'auth', operands: after(0) },
  { programs: 'redis-sentinel redis-server', when: 'auth-pass', operands: after(1) },
  { programs: REDIS, when: 'setuser', operands: after(1, /^[<>](.+)/dgs) },
  { programs: 'sqlcmd bcp osql isql tsql mssql-cli mosquitto_pub mosquitto_sub mosquitto_rr', secret: '-P' },
  { programs: 'isql iusql', when: '-v|-b', operands: after(2) },
  {
    programs: 'sqlplus rman expdp impdp sqlldr',
    operands: after(0, ORACLE_LOGIN),
    stdin: /\bconn(?:ect)? +(?:\w{1,16} +)?\w{1,128}\/([^\s@;]+)/dgi,
  },
  { programs: 'influx', secret: '-t -p', spelled: true },
  { programs: 'neo4j-admin', when: 'set-initial-password', operands: after(0) },
  { programs: 'db2', when: 'using connect', operands: after(0) },
  { programs: 'elasticsearch-users', secret: '-p' },
  { programs: 'grafana grafana-cli', when: 'reset-admin-password', operands: after(0) },
  { programs: 'etcdctl', when: 'user add', operands: after(0, AFTER_COLON) },
  { programs: 'etcdctl', partly: { '--user': AFTER_COLON } },
  { programs: 'rabbitmqctl', when: 'add_user|change_password|authenticate_user', operands: after(1) },
  { programs: 'rabbitmqadmin', secret: '-p' },
  { programs: 'beam.smp erl erlexec', secret: '-setcookie', spelled: true, readsPastDashes: true },
  { programs: 'mosquitto_passwd', when: '-b', operands: after(2) },

  // The web and file transfer
  {
    programs: 'curl',
    partly: { '-u -U --user --proxy-user': LOGIN, '-b --cookie': COOKIES, '-E --cert --proxy-cert': AFTER_COLON },
    switches: '#046fgGiIjJkLlnNOqRsSvZ',
  },
  { programs: 'http https xh', partly: { '-a --auth': LOGIN } },
  { programs: 'ab', partly: { '-A -P': AFTER_COLON, '-C': COOKIES } },
  { programs: 'lftp', partly: { '-u': /^[^,]*,(.+)/dgs, '-c -e': /\s-u +[^\s,]{1,64},([^\s;]+)/dg } },
  { programs: 'hey', partly: { '-a': AFTER_COLON } },
  { programs: 'ncftp*', secret: '-p' },
  { programs: 'htpasswd', when: '-b', valued: '-C -r', operands: after(2) },
  { programs: 'htpasswd', when: '-b -n', valued: '-C -r', operands: after(1) },
  { programs: 'htpasswd', when: '-i', stdin: WHOLE },
  { programs: 'mc mcli', when: 'alias set', operands: after(3) },
  { programs: 'mc mcli', when: 'host add', operands: after(3) },
  { programs: 'mc mcli', when: 'user add', operands: after(2) },
  { programs: 'rclone', when: 'obscure', operands: after(0) },
  { programs: 'swaks sendemail sendEmail', secret: '-ap -xp' },
  { programs: 'ss-server ss-local', secret: '-k' },

  // Containers, clouds and secret stores
  { programs: '*', when: 'login', secret: '-p' },
  { programs: 'skopeo oras crane', partly: { '--creds --src-creds --dest-creds --screds --dcreds': LOGIN } },
  { programs: `${ENGINES} crictl`, harmless: '--secret', script: '--health-cmd' },
  { programs: ENGINES, when: 'secret create', stdin: WHOLE },
  { programs: 'ctr', when: 'pull|push', partly: { '-u --user': AFTER_COLON } },
  { programs: KUBERNETES, when: 'secret', partly: { '--from-literal': AFTER_EQUALS } },
  { programs: KUBERNETES, when: 'secret create', stdin: WHOLE },
  { programs: KUBERNETES, harmless: '--from-file -l --selector' },
  {
    programs: KUBERNETES,
    when: 'patch secret|secrets|secret/*|secrets/*',
    partly: { '-p --patch': (patch) => maskRecords(patch, true) },
  },
  { programs: 'oc', when: 'login', secret: '-p' },
  { programs: 'k3s rke2', when: 'agent|server', secret: '-t' },
  { programs: 'cf', when: 'auth', operands: after(1) },
  { programs: 'gitlab-runner', when: 'register', secret: '-r -t' },
  {
    programs: 'vault bao',
    when: 'login|unseal|unwrap',
    valued: '-method -path -address -namespace',
    operands: after(0, NO_SETTING),
    stdin: WHOLE,
  },
  { programs: 'vault bao', when: 'kv put|patch', operands: after(1, AFTER_EQUALS) },
  { programs: 'vault bao', when: 'write', operands: after(1, /^(?:value|secret_id)=(?!@)(.+)/dgs) },
  { programs: 'vault bao', when: 'token lookup|renew|revoke', operands: after(0) },
  { programs: 'vault bao', when: 'server', secret: '-dev-root-token-id' },
  { programs: 'consul nomad', when: 'agent', secret: '-encrypt' },
  { programs: 'aws', harmless: '--key --tags --filters --secret-id' },
  { programs: 'aws', when: 'put-parameter', secret: '--value' },
  { programs: 'aws', when: 'sts', secret: '--token-code' },
  { programs: 'az', when: 'secret set', secret: '--value' },
  { programs: 'az', when: 'sql|postgres|mysql', secret: '-p' },
  { programs: 'gcloud', harmless: '--secret --key', script: '--command' },
  { programs: 'gcloud', when: 'secrets create|add', stdin: WHOLE },
  { programs: 'gh', when: 'secret set', secret: '-b --body', stdin: WHOLE },
  { programs: 'fly flyctl', when: 'secrets set', operands: after(0, AFTER_EQUALS) },
  { programs: 'pulumi', when: 'set --secret', operands: after(1) },
  {
    programs: 'ansible-vault',
    when: 'encrypt_string',
    valued: '-n --name --vault-id --vault-password-file',
    operands: after(0),
  },
  { programs: 'cloudflared', when: 'service install', operands: after(0) },
  { programs: 'bw', when: 'unlock', operands: after(0) },
  { programs: 'bw', when: 'login', operands: after(1) },
  { programs: 'bw op', secret: '--session' },
  { programs: 'doctl', secret: '-t' },
  { programs: 'ngrok', when: 'authtoken|add-authtoken', operands: after(0) },

  // Keys, certificates and archives
  {
    programs: 'openssl',
    secret: '-k -K -hmac',
    harmless: '-key -CAkey',
    spelled: true,
    partly: { '-macopt -kdfopt': /^\w*(?:key|pass|secret):(.+)/dgs },
  },
  { programs: 'openssl', when: 'passwd', valued: '-salt -in', operands: after(0), stdin: WHOLE },
  { programs: 'keytool', secret: '-new' },
  { programs: 'ssh-keygen', secret: '-N -P', switches: 'qpy' },
  { programs: 'veracrypt', secret: '-p' },
  { programs: 'pk12util', secret: '-W -K' },
  { programs: 'cryptsetup', when: 'luksFormat|luksOpen|luksAddKey|open', stdin: WHOLE },
  { programs: 'zip unzip zipcloak', secret: '-P', switches: '0123456789ejloqrtuv' },
  { programs: '7z 7za 7zr 7zz rar unrar', attached: '-p -hp' },
  { programs: 'pdftk', when: 'input_pw|user_pw|owner_pw', operands: after(0) },

  // Accounts, directories and devices
  { programs: 'sshpass', secret: '-p', file: '-f', valued: '-d -P', switches: 'ev', optionsFirst: true },
  { programs: 'plink pscp psftp', secret: '-pw' },
  { programs: 'useradd usermod groupadd groupmod', secret: '-p', switches: 'mMrU' },
  { programs: 'chpasswd', stdin: /^[^:\n]*:(.+)/dgm },
  { programs: 'passwd smbpasswd kinit vncpasswd saslpasswd2', stdin: WHOLE },
  { programs: 'sudo', when: '-S|--stdin', ...SUDO, stdin: /^((?:[^\n\\]|\\(?!n))+)/dg },
  { programs: 'mkpasswd', valued: '-m -S -R --method --salt --rounds', operands: after(0), stdin: WHOLE },
  { programs: 'ldap*', secret: '-w', file: '-y', switches: 'cLnQvxZ' },
  { programs: 'ldappasswd slappasswd', secret: '-s -a', switches: 'xZ' },
  {
    programs: 'smbclient smbget smbcacls smbtree rpcclient net samba-tool winexe',
    partly: { '-U --user': AFTER_PERCENT },
  },
  {
    programs: 'smbclient',
    operands: after(1),
    valued: '-U -c -W -I -p -m -D -A -d -s -n -t -T -b -O -R --user --command',
  },
  { programs: 'xfreerdp* wlfreerdp', operands: after(0, /^\/(?:p|gp|pth):(.+)/dgs) },
  { programs: 'mount.cifs', operands: after(0, /(?:^|,)user(?:name)?=[^,%]*%([^,]+)/dg) },
  { programs: 'rdesktop racadm', secret: '-p' },
  { programs: 'ipmitool', secret: '-P -k -y' },
  { programs: 'ipmitool', when: 'set password', operands: after(1) },
  {
    programs: 'snmpget* snmpwalk snmpbulk* snmpset snmptrap snmpinform snmptable snmpstatus snmpdf snmpusm',
    secret: '-c -A -X',
  },
  { programs: 'iwconfig', when: 'key', operands: after(0) },
  { programs: 'iscsiadm', when: 'node.session.auth.password|node.session.auth.password_in', secret: '-v --value' },
  { programs: 'ipa-client-install', secret: '-w' },
  { programs: 'net', when: 'user add', valued: '-U -S -I -W', operands: after(1) },
  { programs: 'wpa_passphrase', operands: after(1) },
  { programs: 'x11vnc', when: '-storepasswd', secret: '-storepasswd' },

  // Publishing
  { programs: 'twine', secret: '-p' },
  { programs: 'cargo wandb', when: 'login', operands: after(0) },
  { programs: 'snyk', when: 'auth', operands: after(0) },
  { programs: 'p4', secret: '-P' },
  { programs: 'poetry', when: 'publish', secret: '-p' },
  { programs: 'poetry composer', when: 'pypi-token.*|github-oauth.*|gitlab-token.*', operands: after(0) },
  { programs: 'poetry composer', when: 'http-basic.*', operands: after(1) },
  { programs: 'bundle', when: 'config', operands: after(1, /^[\w.@-]+:(?!\/\/)([^:]+)$/dg) },
  { programs: 'nuget', when: 'setapikey', operands: after(0) },
  { programs: 'dotnet', when: 'nuget source', secret: '-p' },
  { programs: 'dotnet nuget', when: 'push', secret: '-k' },
  { programs: 'dotnet', when: 'user-secrets set', operands: after(1) },

  // Options that only sound secret
  {
    programs: `psql pg_dump pg_dumpall pg_restore pg_basebackup pg_receivewal pg_recvlogical pg_amcheck createdb createuser
      dropdb dropuser clusterdb reindexdb vacuumdb`,
    asks: '--password',
  },
  { programs: 'sort', harmless: '--key' },
  { programs: 'ausearch auditctl', harmless: '--key' },
  { programs: 'rustc', harmless: '--extern' },
  { programs: 'gpg gpg2', harmless: '--sign-key --lsign-key' },
  { programs: 'logger journalctl systemd-run', valued: '-p -u -t', optionsFirst: true },
  { programs: KUBERNETES, when: 'patch|logs', valued: '-p' },
  { programs: KUBERNETES, when: 'set image|env|resources|selector|serviceaccount', setters: /^config$/ },
  { programs: KUBERNETES, when: 'set env', assigns: true },
  { programs: KUBERNETES, when: 'set image', valued: '-n --namespace --context --kubeconfig', namesOperands: true },
  { programs: 'kustomize', when: 'edit set image', namesOperands: true, setters: /^config$/ },
  { programs: ENGINES, when: 'pull|push|tag|rmi', namesOperands: true },
  { programs: 'apt apt-get pip pip3 conda', when: 'install', namesOperands: true },
  { programs: REDIS, when: 'get|del|ttl|type|exists|hgetall', valued: '-h -p -n -a', namesOperands: true },
  { programs: 'git', harmless: '-m --message --grep', switches: 'as' },
  { programs: 'grep egrep rg', harmless: '-e --regexp' },

  // Commands within commands
  { programs: 'su runuser flock script sg', script: '-c --command --session-command', switches: 'eflmpq' },
  { programs: 'env', script: '-S --split-string', valued: '-u -C', optionsFirst: true },
  { programs: 'tmux parallel hyperfine concurrently pssh pdsh clush sg adb', runsOperands: true },
  { programs: 'sudo', ...SUDO },
  { programs: 'git', when: 'rebase', script: '-x --exec' },
  { programs: 'ansible', script: '-a --args' },
  { programs: 'nix-shell', script: '--run --command' },
  {
    programs: 'ssh autossh',
    valued: '-B -b -c -D -E -e -F -I -i -J -L -l -M -m -O -o -p -Q -R -S -W -w',
    switches: '46AaCfGgKkNnqsTtVvXxYy',
    joinsAfter: 1,
  },
  { programs: 'watch', valued: '-n --interval', joinsAfter: 0 },
  { programs: 'eval trap', joinsAfter: 0 },
];

/** Their -c gives a script; without it, their standard input is one. */
export const SHELLS = 'sh bash dash ash hush zsh ksh mksh rbash fish csh tcsh';

/** These run a command that is among their arguments. So may any program that is not named in this file. */
export const WRAPPERS = `sudo doas env timeout nice ionice nohup setsid stdbuf time exec command xargs chroot nsenter unshare
  sshpass su runuser flock script sg gosu su-exec tini dumb-init busybox cross-env ctr systemd-run
  aws az gcloud fly flyctl doctl git vault consul nomad dotnet cargo nix-shell tmux parallel pssh pdsh clush`;

/** After their `exec`, the first operand is a container, which is often named after a program. */
export const CONTAINER_CLIENTS = `${ENGINES} docker-compose crictl ${KUBERNETES}`;

/** These take a program's name for a file's or a package's, so it brings no rules with it. */
export const PLAIN = `ls diff tee cp mv rm mkdir rmdir ln cat chown chmod touch stat du tar find install rsync scp sftp nc which ps
  pgrep pkill pidof id man journalctl systemctl service apt apt-get dpkg yum dnf apk psql pg_dump pg_isready`;

/** Where a text may be one assignment or a command line, one of these after the value's first word settles it. */
export const COMMANDS = `sh bash sudo rm dd mv cp chmod chown reboot shutdown systemctl curl wget nc ssh psql mysql python python3
  node npm java docker kubectl`;

/** Their NAME=VALUE arguments are variables, however much the value looks like a command. */
export const ASSIGNERS = 'env sudo export declare local readonly typeset make cross-env';

/**
 * After one of these words, a secret's name is followed by its value: `npm config set _authToken VALUE`. In capitals, SET
 * is mostly SQL's and PUT is HTTP's.
 */
export const SETTERS = /^(?:set|setenv|config|configure|put|nmcli|--set|--arg|CONFIG|SENTINEL)$/;
