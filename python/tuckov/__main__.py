"""The `tuckov` command, which is also `python -m tuckov`."""

import os
import signal
import sys
from typing import NoReturn

from . import _native
from ._compare import LAUNCHER


def main() -> NoReturn:
    """Runs the command line, and ends the process."""
    # Python's own handler would act only after the command has returned.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # The command has flushed its output, and its threads may still be running.
    os._exit(_native.command(LAUNCHER, sys.argv[1:]))


if __name__ == "__main__":
    main()
