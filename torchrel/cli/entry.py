"""Where the process starts: Ctrl-C is made safe before anything slow is imported."""

import _thread
import signal
import sys
import threading
from types import FrameType

INTERRUPTED = 130
_RETRY_SECONDS = 0.05
# An exception here aborts the process (torch), breaks a module (NumPy) or is swallowed (LLVM).
_FRAGILE = ("importlib._bootstrap", "_frozen_importlib", "llvmlite")


def _interrupt_when_safe(_signal: int, frame: FrameType | None) -> None:
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith(_FRAGILE):
            retry = threading.Timer(_RETRY_SECONDS, _thread.interrupt_main)
            retry.daemon = True
            retry.start()
            return
        frame = frame.f_back
    # Should the tidying up hang, a second Ctrl-C ends the process at once.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    raise KeyboardInterrupt


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt_when_safe)
    try:
        from torchrel.cli.app import app

        app(prog_name="torchrel")
    except KeyboardInterrupt:
        sys.stderr.write("Interrupted.\n")
        sys.exit(INTERRUPTED)
