"""The `streamsig` command, as the package installs it and as `python -m streamsig`."""

import signal
import sys

from . import _core


def main() -> int:
    """Carries out the command line, and returns its exit code."""
    # Python's handler only sets a flag, which nothing would look at until the command is over.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # By its path and not by -m, which would import whatever the working directory has under this name.
    script = ["-m", "streamsig"] if __name__ == "__main__" else [sys.argv[0]]
    return _core.command([sys.executable, *script], sys.argv[1:])


if __name__ == "__main__":
    sys.exit(main())
