import { syscallNames } from '../../kernel/syscall-names.js';

/** In the order of their numbers. A dash is an unused number. */
const ERRNOS = `
  - EPERM ENOENT ESRCH EINTR EIO ENXIO E2BIG ENOEXEC EBADF ECHILD EAGAIN ENOMEM EACCES EFAULT ENOTBLK EBUSY EEXIST
  EXDEV ENODEV ENOTDIR EISDIR EINVAL ENFILE EMFILE ENOTTY ETXTBSY EFBIG ENOSPC ESPIPE EROFS EMLINK EPIPE EDOM ERANGE
  EDEADLK ENAMETOOLONG ENOLCK ENOSYS ENOTEMPTY ELOOP - ENOMSG EIDRM ECHRNG EL2NSYNC EL3HLT EL3RST ELNRNG EUNATCH
  ENOCSI EL2HLT EBADE EBADR EXFULL ENOANO EBADRQC EBADSLT - EBFONT ENOSTR ENODATA ETIME ENOSR ENONET ENOPKG EREMOTE
  ENOLINK EADV ESRMNT ECOMM EPROTO EMULTIHOP EDOTDOT EBADMSG EOVERFLOW ENOTUNIQ EBADFD EREMCHG ELIBACC ELIBBAD
  ELIBSCN ELIBMAX ELIBEXEC EILSEQ ERESTART ESTRPIPE EUSERS ENOTSOCK EDESTADDRREQ EMSGSIZE EPROTOTYPE ENOPROTOOPT
  EPROTONOSUPPORT ESOCKTNOSUPPORT ENOTSUP EPFNOSUPPORT EAFNOSUPPORT EADDRINUSE EADDRNOTAVAIL ENETDOWN ENETUNREACH
  ENETRESET ECONNABORTED ECONNRESET ENOBUFS EISCONN ENOTCONN ESHUTDOWN ETOOMANYREFS ETIMEDOUT ECONNREFUSED EHOSTDOWN
  EHOSTUNREACH EALREADY EINPROGRESS ESTALE EFSCORRUPTED ENOTNAM ENAVAIL EISNAM EREMOTEIO EDQUOT ENOMEDIUM EMEDIUMTYPE
  ECANCELED ENOKEY EKEYEXPIRED EKEYREVOKED EKEYREJECTED EOWNERDEAD ENOTRECOVERABLE ERFKILL EHWPOISON`;

// ebpf_exporter calls a syscall what strace calls the function that prints it. Queries rely on those names.
const WITH_TIME64 =
  /^(p?poll|pselect6|futex|(clock_)?nanosleep|clock_getres|io_p?getevents|mq_timed\w+|recvmmsg|rt_sigtimedwait|sched_rr_get_interval|semtimedop|utimensat)$/;
const WITH_64 = /^((clock|timer|timerfd)_[gs]ettime|clock_adjtime|adjtimex|sendfile)$/;
const RESPELLINGS: [RegExp, string][] = [
  [WITH_TIME64, '$&_time64'],
  [WITH_64, '$&64'],
  [/^(pread|pwrite)64$/, '$1'],
  [/^l(chown|(?:set|get|list|remove)xattr)$/, '$1'],
  [/^exit_group$/, 'exit'],
  [/^pivot_root$/, 'pivotroot'],
  [/^_sysctl$/, 'sysctl'],
  [/^epoll_\w+_old$/, 'printargs'],
];

export function errnoNames(): (string | undefined)[] {
  const names = ERRNOS.trim().split(/\s+/);
  return names.map((name) => (name === '-' ? undefined : name));
}

export function straceSyscallNames(architecture?: string): (string | undefined)[] {
  return syscallNames(architecture).map(
    (name) => name && RESPELLINGS.reduce((text, [from, to]) => text.replace(from, to), name),
  );
}
