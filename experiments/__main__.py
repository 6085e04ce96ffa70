"""Run every experiment and benchmark, or those whose names hold one of the given words.

Each one's output is also kept in experiments/results/NAME.txt.
"""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def main(words: list[str]) -> int:
    (HERE / "results").mkdir(exist_ok=True)
    failed = []
    for script in sorted(HERE.glob("[a-z]*.py")):
        is_runnable = '__name__ == "__main__"' in script.read_text()
        if not is_runnable or (words and not any(word in script.stem for word in words)):
            continue
        print(f"\n=== {script.stem}", flush=True)
        command = [sys.executable, "-m", f"experiments.{script.stem}"]
        done = subprocess.run(
            command, cwd=HERE.parent, stdout=subprocess.PIPE, text=True, check=False
        )
        (HERE / "results" / f"{script.stem}.txt").write_text(done.stdout)
        print(done.stdout, end="")
        if done.returncode:
            failed.append(script.stem)
    if failed:
        print(f"\nFailed: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
