#!/usr/bin/env node
import { Command, CommanderError, Option } from 'commander';
import { codeOf, UsageError, UserError } from '../common/errors.js';
import { flagName, resolveFlags } from '../common/flags.js';
import { packageVersion } from '../common/package.js';
import { printable } from '../common/text.js';
import type { CommandSpec } from './command.js';

interface Commands {
  [name: string]: [summary: string, content: (() => Promise<{ command: CommandSpec }>) | Commands];
}

/** Each command's code is loaded only when it is named, so that clients load no BPF code and the agent no client. */
const COMMANDS: Commands = {
  run: ['Run the agent', () => import('./run.js')],
  events: ['Stream events', () => import('./events.js')],
  journal: [
    'Read or verify a journal on disk, with no agent',
    {
      read: ['Print its events', () => import('./journal-read.js')],
      verify: ['Check that nothing in it was changed', () => import('./journal-verify.js')],
    },
  ],
  top: ['Show what containers and services use and wait for', () => import('./top/command.js')],
  why: ['Explain why a workload ended or is slow', () => import('./why/command.js')],
  cgroups: ['List cgroups as a tree', () => import('./cgroups.js')],
  status: ['Show what a running agent can see and has lost', () => import('./status.js')],
  doctor: ['Show what an agent could see on this machine', () => import('./doctor.js')],
  cleanup: ['Remove what an agent has pinned in the kernel', () => import('./cleanup.js')],
};

function define(command: Command, { flags, operand, action }: CommandSpec): void {
  for (const [key, { argument, help, fallback }] of Object.entries(flags)) {
    const option = new Option(
      flagName(key) + (argument ? ` <${argument}>` : ''),
      help + (fallback ? ` (default: ${fallback})` : ''),
    );
    command.addOption(argument ? option.argParser((value, earlier: string[] = []) => [...earlier, value]) : option);
  }
  if (operand) command.argument(...operand);
  command.addHelpText(
    'after',
    '\nEvery flag is also a variable: --log-level is CGWATCH_LOG_LEVEL. List flags can be repeated.',
  );
  command.action(() => action(resolveFlags(flags, command.opts(), process.env), command.args[0]));
}

async function addCommands(parent: Command, commands: Commands, args: string[]): Promise<void> {
  const [named, ...rest] = args[0] === 'help' ? args.slice(1) : args;
  for (const [name, [summary, content]] of Object.entries(commands)) {
    const command = parent.command(name).description(summary);
    if (name !== named) continue;
    if (typeof content === 'function') define(command, (await content()).command);
    else await addCommands(command, content, rest);
  }
}

async function main(args: string[]): Promise<void> {
  const program = new Command('cgwatch')
    .description('Reports what every cgroup and container used, waited for and did')
    .version(packageVersion())
    .configureOutput({ outputError: () => {} })
    .exitOverride();
  await addCommands(program, COMMANDS, args);
  await program.parseAsync(args, { from: 'user' });
}

function exitStatusOf(error: unknown): number {
  if (!(error instanceof UserError || error instanceof CommanderError)) throw error;
  const isCommanders = error instanceof CommanderError;
  if (isCommanders && /help|version/i.test(error.code)) return error.exitCode === 0 ? 0 : 2;
  process.stderr.write(`cgwatch: ${printable(error.message.replace(/^error: /, '').replaceAll('\n', ' '))}\n`);
  return isCommanders || error instanceof UsageError ? 2 : 1;
}

// A reader that has gone, such as `head`, is no error.
process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') process.stderr.write(`cgwatch: cannot write: ${error.message}\n`);
  process.exit(codeOf(error) === 'EPIPE' ? 0 : 1);
});
await main(process.argv.slice(2)).catch((error) => {
  process.exitCode = exitStatusOf(error);
});
process.stdout.write('', () => process.exit());
