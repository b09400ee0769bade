import type { Names } from '../cgroups/cgroup.js';
import type { Container } from './container.js';
import { FAILED, type RuntimeLink } from './link.js';
import { type Answer, isSlow, type Listed } from './runtime.js';
import { Turns } from './turns.js';

/** All that a runtime has named is checked together, this often. A new container may skip its first round. */
const ROUND_MS = 30_000;
/** The wait after an attempt that brought nothing is as long as all the earlier ones together, within these bounds. */
const RETRY_MS = { unknown: { least: 100, most: 300_000 }, failed: { least: 1000, most: ROUND_MS } };
/** The least time between an answer and a question that a change of weight brings. */
const AGAIN_MS = 1000;
const LOOK_MS = { usual: 10_000, down: 1000 };
/** Up to this many containers are asked about one by one. For more, a listing comes first. */
const FEW = 8;

export interface AskerHooks {
  /** The containers to ask this runtime about. */
  containers(): Container[];
  /** Undefined says that the runtime does not know the container. */
  answer(container: Container, answer: Answer | undefined): void;
  /** The names as text, without what is not kept. */
  summarise(names: Names): string;
  /** The link may have changed its state. */
  linkChanged(): void;
}

/** The asking about one container over one connection. */
interface Question {
  readonly container: Container;
  readonly generation: number;
  busy: boolean;
  askedAt: number;
  dueAt: number;
  /** It may go this much early, to share a listing with others. */
  slackMs: number;
  /** The first of the attempts that have brought nothing. */
  triedAt: number | undefined;
  /** When the runtime last gave a full answer, and what a listing said then. */
  describedAt: number;
  summary: string | undefined;
}

type Listing = Map<string, Listed>;

/** Decides when to ask one runtime. With no container to ask about, it never connects. */
export class Asker {
  private readonly questions = new WeakMap<Container, Question>();
  private readonly turns = new Turns();
  private timer: NodeJS.Timeout | undefined;
  private wakeAt = Number.POSITIVE_INFINITY;
  private listableAt = 0;
  private running = false;

  constructor(
    readonly link: RuntimeLink,
    private readonly hooks: AskerHooks,
  ) {}

  start(): void {
    this.running = true;
    this.wake();
  }

  stop(): void {
    this.running = false;
    clearTimeout(this.timer);
    this.link.close();
  }

  /** Brings the link's state up to date, without a call. */
  look(): void {
    const { link, hooks } = this;
    const { state } = link;
    link.look(() => hooks.containers().length > 0);
    if (link.state !== state) hooks.linkChanged();
  }

  wake(at = performance.now()): void {
    if (!this.running || at >= this.wakeAt) return;
    clearTimeout(this.timer);
    this.wakeAt = at;
    this.timer = setTimeout(() => this.work(), Math.max(0, Math.ceil(at - performance.now()))).unref();
  }

  private work(): void {
    const { link, hooks } = this;
    const now = performance.now();
    this.wakeAt = Number.POSITIVE_INFINITY;
    this.look();
    this.wake(now + (link.state === 'down' ? LOOK_MS.down : LOOK_MS.usual));
    const containers = link.isConnectable ? hooks.containers() : [];
    if (containers.length === 0) return;
    if (!link.isConnected) {
      if (now < link.retryAt) this.wake(link.retryAt);
      else void link.greet().then(() => hooks.linkChanged());
      return;
    }

    const due: Question[] = [];
    for (const question of containers.map((container) => this.questionOf(container))) {
      if (question.busy) continue;
      const { container, askedAt, dueAt, slackMs } = question;
      const isWanted = container.wantedAt > askedAt;
      const at = isWanted ? askedAt + AGAIN_MS : dueAt;
      if (at - (isWanted ? 0 : slackMs) > now) this.wake(at);
      else due.push(Object.assign(question, { busy: true, askedAt: now }, isWanted && { summary: undefined }));
    }
    if (due.length > FEW && now >= this.listableAt) void this.askMany(due);
    else for (const question of due) void this.askInTurn(question, due.length <= FEW, () => undefined);
  }

  private questionOf(container: Container): Question {
    const { generation } = this.link;
    const known = this.questions.get(container);
    if (known?.generation === generation) return known;
    const never = Number.NEGATIVE_INFINITY;
    const times = { askedAt: never, dueAt: never, slackMs: 0, triedAt: undefined, describedAt: never };
    const question = { container, generation, busy: false, summary: undefined, ...times };
    this.questions.set(container, question);
    return question;
  }

  /** A listing tells which containers are unknown or unchanged, and those cost no call of their own. */
  private async askMany(due: Question[]): Promise<void> {
    // It does not show every change of shares, so the few oldest answers are renewed anyway.
    const described = due.filter(({ summary }) => summary !== undefined).sort((a, b) => a.describedAt - b.describedAt);
    const patient = new Set(due.filter(({ describedAt }) => Number.isFinite(describedAt)));
    for (const question of described.slice(0, FEW)) question.summary = undefined;

    let listing: Listing | undefined;
    this.listableAt = Number.POSITIVE_INFINITY;
    const ids = due.map(({ container }) => container.id);
    const listed = this.link
      .call((client) => client.list(ids))
      .then((result) => {
        if (result !== FAILED) listing = result;
        this.listableAt = listing || !this.link.isConnected ? 0 : performance.now() + ROUND_MS / 2;
      });
    await isSlow(listed);
    for (const question of due) if (!patient.has(question)) void this.askInTurn(question, false, () => listing);
    await listed;
    for (const question of patient) void this.askInTurn(question, false, () => listing);
  }

  private async askInTurn(question: Question, first: boolean, listing: () => Listing | undefined): Promise<void> {
    const { state } = this.link;
    const outcome = await this.turns.run(() => this.ask(question, listing()), first);
    const now = performance.now();
    if (outcome === 'known') {
      question.triedAt = undefined;
      question.dueAt = Math.ceil(now / ROUND_MS + 1 / 3) * ROUND_MS;
      question.slackMs = 0;
    } else {
      question.triedAt ??= question.askedAt;
      const { least, most } = RETRY_MS[outcome];
      const wait = Math.min(most, Math.max(least, question.askedAt - question.triedAt));
      question.dueAt = Math.max(question.askedAt + wait, now + least / 2);
      question.slackMs = wait / 4;
    }
    question.busy = false;
    this.wake(question.container.wantedAt > question.askedAt ? question.askedAt + AGAIN_MS : question.dueAt);
    if (this.link.state !== state) this.hooks.linkChanged();
  }

  private async ask(question: Question, listing: Listing | undefined): Promise<'known' | 'unknown' | 'failed'> {
    const { link, hooks } = this;
    const { container } = question;
    if (question.generation !== link.generation || !container.isOfInterest) return 'failed';
    const listed = listing?.get(container.id);
    const summary = listed && `${hooks.summarise(listed.names)} ${listed.health}`;
    if (summary !== undefined && summary === question.summary && container.owner === link) return 'known';

    const isUnlisted = listing !== undefined && listed === undefined;
    const answer = isUnlisted
      ? undefined
      : await link.call((client) => listed?.describe() ?? client.lookUp(container.id));
    if (answer === FAILED) return 'failed';
    question.summary = answer?.partial ? undefined : summary;
    question.describedAt = answer ? performance.now() : Number.NEGATIVE_INFINITY;
    hooks.answer(container, answer);
    return answer ? 'known' : 'unknown';
  }
}
