"""Ctrl-C, on the real command in a process of its own."""

import signal
import subprocess
import sys
import time

import pytest


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGINT to send")
def test_ctrl_c_stops_a_run_and_leaves_files_as_they_were(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("an earlier run")
    words = ["simulate", "rts79", "--years", "7000", "--scale-load", "1.1", "--workers", "2"]
    with subprocess.Popen(
        [sys.executable, "-m", "torchrel", *words, "--log", log, "--out", tmp_path / "out"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts background jobs with SIGINT ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while not any(path != log and path.stat().st_size for path in tmp_path.iterdir()):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.02)
            process.send_signal(signal.SIGINT)
            output, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, output, errors) == (130, "", "Interrupted.\n")
    assert list(tmp_path.iterdir()) == [log]
    assert log.read_text() == "an earlier run"
