"""The command `repro`."""

import gc
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # Between two products, OpenBLAS's idle threads would spin and take the cores from our own work.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    try:
        gc.disable()  # what is imported stays, so there is nothing to collect in it
        from repro.cli.commands import dispatch

        gc.freeze()
        gc.enable()
        status = dispatch(arguments)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(INTERRUPTED)  # a thread that is compiling cannot be stopped, only left behind
    gc.freeze()  # nor is there at the end
    sys.exit(status)
