#include "workload.h"

// unknown_calls FIRST NUMBERS TIMES [CPU]: makes syscalls that do not exist, each of that many numbers that many times.
COMMAND(unknown_calls)
{
    if (args[3])
        pin_to(atoi(args[3]));
    for (long number = 0; number < atol(args[1]); number++)
        for (long time = 0; time < atol(args[2]); time++)
            syscall(atol(args[0]) + number);
    return 0;
}
