import { readdir, readFile, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, messageOf, UserError } from '../common/errors.js';

const CONFIG = /\.ya?ml$/i;
const OBJECT = /\.bpf\.o$/i;
const MOST_MEBIBYTES = { config: 1, object: 32 };
/** The kubelet writes each version of a volume into a new folder, and then turns this link to it. */
const CURRENT_VERSION = '..data';

export interface ProbeFile {
  name: string;
  bytes: Buffer;
}

export interface ProbeFiles {
  config: ProbeFile;
  object: ProbeFile;
  /** Further files of the same name, which are not read. */
  shadowed: string[];
}

/** The probes in a folder at one moment. */
export class Listing {
  private constructor(
    private readonly folder: string,
    private readonly files: readonly string[],
    readonly names: readonly string[],
    /** It changes whenever one of the files does. */
    readonly stamp: string,
  ) {}

  /** With no `chosen` names, it has all that the folder has. */
  static async of(given: string, chosen: readonly string[]): Promise<Listing> {
    const folder = await realpath(join(given, CURRENT_VERSION)).catch(() => given);
    const nameOf = (file: string): string => file.replace(CONFIG.test(file) ? CONFIG : OBJECT, '');
    const files = (await readdir(folder))
      .filter((file) => CONFIG.test(file) || OBJECT.test(file))
      .filter((file) => (chosen.length > 0 ? chosen.includes(nameOf(file)) : !file.startsWith('.')))
      .sort();
    const stampOf = (file: string): Promise<string | undefined> =>
      stat(join(folder, file)).then(({ ino, size, ctimeMs }) => `${ino} ${size} ${ctimeMs}`, codeOf);
    const stamp = JSON.stringify([folder, files, await Promise.all(files.map(stampOf))]);
    return new Listing(folder, files, [...new Set(chosen.length > 0 ? chosen : files.map(nameOf).sort())], stamp);
  }

  /** Throws UserError. */
  async read(name: string): Promise<ProbeFiles> {
    const named = (ending: RegExp): string[] =>
      this.files.filter((file) => ending.test(file) && file.replace(ending, '') === name);
    const [[config, ...configs], [object, ...objects]] = [named(CONFIG), named(OBJECT)];
    if (!config || !object) {
      const missing = [config ? [] : `${name}.yaml`, object ? [] : `${name}.bpf.o`].flat();
      throw new UserError(`--custom-dir has no ${missing.join(' and no ')}`);
    }
    return {
      config: await this.readFile(config, MOST_MEBIBYTES.config),
      object: await this.readFile(object, MOST_MEBIBYTES.object),
      shadowed: [...configs, ...objects],
    };
  }

  private async readFile(name: string, mostMebibytes: number): Promise<ProbeFile> {
    const path = join(this.folder, name);
    const fail = (error: unknown): never => {
      throw new UserError(`${name}: cannot read it (${codeOf(error) ?? messageOf(error)})`);
    };
    const entry = await stat(path).catch(fail);
    if (!entry.isFile()) throw new UserError(`${name}: it is not a file`);
    if (entry.size > mostMebibytes * 2 ** 20) throw new UserError(`${name}: it is larger than ${mostMebibytes} MiB`);
    return { name, bytes: await readFile(path).catch(fail) };
  }
}
