import fs from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { codeOf, UserError } from '../common/errors.js';
import { type Bpffs, isBpffs, type KernelObject, lock } from '../kernel/bpffs.js';

const FORMAT = 1;
/** A symbolic link, which is the only kind of text that bpffs holds. */
const FORMAT_LINK = 'format';
/** The kernel's name for every map that the agent makes to keep something in. */
const OWN_NAME = 'cgwatch_pins';
/** Some kernels put these in the root of each bpffs. */
const BUILT_IN = ['maps.debug', 'progs.debug'];
const GENERATION = /^generation-([1-9]\d{0,8})$/;
const UNFINISHED = 'unfinished';

export class FolderInUse extends UserError {}

function nearestExisting(path: string): string {
  return fs.existsSync(path) ? path : nearestExisting(dirname(path));
}

/** Throws UserError unless the folder is, or would be, on bpffs. */
export function requireBpffs(path: string): void {
  if (isBpffs(nearestExisting(resolve(path)))) return;
  const advice = 'give a folder such as /sys/fs/bpf/cgwatch, after "mount -t bpf bpf /sys/fs/bpf" if need be';
  throw new UserError(`--pin-dir ${path}: it is not on a BPF file system (bpffs); ${advice}`);
}

/**
 * The folder of --pin-dir, locked. Every pin in it proves whose it is: a map that the agent made by its name in the
 * kernel, and any other object by a file name that ends in its ID. Nothing else is opened for use, replaced or removed.
 */
export class PinFolder {
  readonly path: string;
  removed = 0;
  /** Told when a note cannot be written. That costs the next agent names or counts, but no event. */
  onLostNote = (error: unknown): void => {
    throw error;
  };

  /** Makes the folder if it is missing. Throws UserError. */
  constructor(
    readonly bpffs: Bpffs,
    path: string,
  ) {
    this.path = resolve(path);
    try {
      this.claim();
    } catch (error) {
      const code = codeOf(error);
      if (!code) throw error;
      const isDotted = code === 'EPERM' && this.path.slice(nearestExisting(this.path).length).includes('.');
      throw this.refusal(isDotted ? 'bpffs allows no dot in a name' : `it cannot be made or opened (${code})`);
    }
  }

  /** The numbers of the generations that have a folder, oldest first. */
  get generations(): number[] {
    const folders = fs.readdirSync(this.path, { withFileTypes: true }).filter((entry) => entry.isDirectory());
    return folders
      .flatMap(({ name }) => GENERATION.exec(name)?.[1] ?? [])
      .map(Number)
      .sort((a, b) => a - b);
  }

  /** Pins an object of the programs' in a generation's folder, and returns its name here. */
  pin(generation: number, fd: number, label?: string): string {
    const { kind, id } = this.bpffs.describe(fd);
    const name = join(folderOf(generation), [kind, ...(label ? [label] : []), id].join('-'));
    this.bpffs.pin(fd, this.prepare(name));
    return name;
  }

  /** Undefined if there is no such pin, or it is not the agent's. The caller closes it. */
  open(name: string): KernelObject | undefined {
    const path = join(this.path, name);
    if (!fs.lstatSync(path, { throwIfNoEntry: false })?.isFile()) return undefined;
    const object = this.bpffs.open(path);
    const [, kind, id] = /^(map|program|link)-(?:\w+-)?(\d+)$/.exec(basename(name)) ?? [];
    if (kind ? kind === object.kind && Number(id) === object.id : object.name === OWN_NAME) return object;
    fs.closeSync(object.fd);
    return undefined;
  }

  has(name: string): boolean {
    const object = this.open(name);
    if (object) fs.closeSync(object.fd);
    return object !== undefined;
  }

  createMemory(size: number): KernelObject {
    return this.bpffs.createMemory(OWN_NAME, size);
  }

  createHash(keySize: number, valueSize: number, entries: number): KernelObject {
    return this.bpffs.createHash(OWN_NAME, keySize, valueSize, entries);
  }

  /** Pins a map that was made here, in one step and in place of its forerunner. */
  put(name: string, fd: number): void {
    const [path, draft] = [this.prepare(name), join(this.path, UNFINISHED)];
    const foreign = [name, UNFINISHED].find((taken) => this.exists(taken) && !this.has(taken));
    if (foreign) throw this.refusal(`${foreign} in it is not cgwatch's; move that away`);
    fs.rmSync(draft, { force: true });
    this.bpffs.pin(fd, draft);
    fs.renameSync(draft, path);
  }

  /** Removes the agent's pins in a generation's folder whose names start so, and the folder once it is empty. */
  removeIn(generation: number, prefix = ''): void {
    const folder = folderOf(generation);
    for (const name of this.list(folder)) if (name.startsWith(prefix)) this.remove(join(folder, name));
    if (this.exists(folder) && this.list(folder).length === 0) fs.rmdirSync(join(this.path, folder));
  }

  /** Removes all that is the agent's, and returns the names of the rest. */
  clear(): string[] {
    for (const generation of this.generations) this.removeIn(generation, 'link-');
    for (const generation of this.generations) this.removeIn(generation);
    for (const name of this.list('.')) this.remove(name);
    const others = this.list('.').filter((name) => name !== FORMAT_LINK);
    if (others.length === 0) fs.unlinkSync(join(this.path, FORMAT_LINK));
    return others.flatMap((name) => (GENERATION.test(name) ? this.list(name).map((inner) => join(name, inner)) : name));
  }

  private claim(): void {
    requireBpffs(this.path);
    fs.mkdirSync(this.path, { recursive: true, mode: 0o700 });
    const fd = fs.openSync(this.path, fs.constants.O_RDONLY | fs.constants.O_DIRECTORY);
    if (!lock(fd)) {
      fs.closeSync(fd);
      throw new FolderInUse(`--pin-dir ${this.path}: it is in use by a running agent`);
    }
    const link = join(this.path, FORMAT_LINK);
    // Someone may have emptied it while an agent went on writing.
    if (this.list('.').every((name) => this.has(name))) fs.symlinkSync(`cgwatch-pins-${FORMAT}`, link);
    const isMarked = fs.lstatSync(link, { throwIfNoEntry: false })?.isSymbolicLink();
    const [, version] = (isMarked && /^cgwatch-pins-(\d+)$/.exec(fs.readlinkSync(link))) || [];
    if (version === undefined) {
      const names = this.list('.').slice(0, 3).join(', ');
      throw this.refusal(`it holds ${names}, and no mark of cgwatch's; give it a folder of its own`);
    }
    if (Number(version) !== FORMAT)
      throw this.refusal(
        `its pins have format ${version}, and this release knows only ${FORMAT}; run "cgwatch cleanup" of the release that made them`,
      );
  }

  private exists(name: string): boolean {
    return fs.lstatSync(join(this.path, name), { throwIfNoEntry: false }) !== undefined;
  }

  private list(folder: string): string[] {
    const path = join(this.path, folder);
    const isFolder = fs.statSync(path, { throwIfNoEntry: false })?.isDirectory();
    return isFolder ? fs.readdirSync(path).filter((name) => !BUILT_IN.includes(name)) : [];
  }

  private prepare(name: string): string {
    const path = join(this.path, name);
    if (!this.exists(dirname(name))) fs.mkdirSync(dirname(path), { mode: 0o700 });
    return path;
  }

  private remove(name: string): void {
    if (!this.has(name)) return;
    fs.unlinkSync(join(this.path, name));
    this.removed++;
  }

  private refusal(cause: string): UserError {
    return new UserError(`--pin-dir ${this.path}: ${cause}`);
  }
}

export function folderOf(generation: number): string {
  return `generation-${generation}`;
}
