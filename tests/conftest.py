import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def real_files():
    """Other people's files, which are not part of the repository."""
    folder = Path(os.environ.get("TORCHREL_REAL_DATA", ROOT.parent / "shared" / "real"))
    if not folder.is_dir():
        pytest.skip("set TORCHREL_REAL_DATA to a folder of the published data sets")
    return folder


@pytest.fixture(scope="session")
def run():
    """Run the command in this process; the outcome has exit_code, stdout and stderr."""
    from torchrel.cli.app import app

    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="session")
def run_json(run):
    def tables(*words):
        outcome = run(*words, "--json")
        assert outcome.exit_code == 0, outcome.stderr
        return json.loads(outcome.stdout)["tables"]

    return tables


@pytest.fixture(scope="session")
def rbts_peak():
    """The exact RBTS model at peak. It is shared, so leave its parameters alone."""
    import torchrel as tr

    return tr.compile(tr.load_case("rbts"), load="peak")
