"""The `exprun` command, as pip installs it."""

import signal
import sys

from exprun import _native


def main() -> int:
    # Python has taken over these two signals as it started. The command decides for itself what they do.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if sys.platform != "win32":
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    return _native.command(sys.argv, sys.argv[0])
