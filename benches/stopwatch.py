"""Runs the command in its arguments, and then prints the seconds that it took and its `ru_maxrss`.

On Linux a process inherits the peak memory of the one that starts it, and the benchmark's own exceeds that of a small
network. Run with `python -S`, this script stays below exprun's least.
"""

import os
import sys
import time

if __name__ == "__main__":
    started = time.perf_counter()
    try:
        child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ)
    except OSError as error:
        sys.exit(f"cannot start {sys.argv[1]}: {error.strerror}")
    _, status, usage = os.wait4(child, 0)
    print(time.perf_counter() - started, usage.ru_maxrss)
    code = os.waitstatus_to_exitcode(status)
    # A shell reports a signal in the same way.
    sys.exit(code if code >= 0 else 128 - code)
