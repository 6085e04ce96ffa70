"""Ctrl-C, on the real command in a process of its own."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

CLEAN_STOP = (130, "", "Interrupted.\n")


def interrupted(words, is_time):
    """The exit status, output and errors of a command that gets Ctrl-C once `is_time(pid)`."""
    with subprocess.Popen(
        [sys.executable, "-m", "torchrel", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts background jobs with SIGINT ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while not is_time(process.pid):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.02)
            process.send_signal(signal.SIGINT)
            output, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    return process.returncode, output, errors


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGINT to send")
def test_ctrl_c_stops_a_run_and_leaves_files_as_they_were(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("an earlier run")
    words = ["simulate", "rts79", "--years", "7000", "--scale-load", "1.1", "--workers", "2"]

    def is_writing(_):
        return any(path != log and path.stat().st_size for path in tmp_path.iterdir())

    assert interrupted([*words, "--log", log, "--out", tmp_path / "out"], is_writing) == CLEAN_STOP
    assert list(tmp_path.iterdir()) == [log]
    assert log.read_text() == "an earlier run"


@pytest.mark.skipif(sys.platform != "linux", reason="it watches /proc for the moment")
def test_ctrl_c_while_torch_is_being_imported():
    def has_begun(pid):
        return "libtorch" in Path(f"/proc/{pid}/maps").read_text()

    assert interrupted(["evaluate", "rts96"], has_begun) == CLEAN_STOP
