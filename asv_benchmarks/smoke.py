"""Run every asv benchmark once, at a small size, in this environment. Fails if any of them does."""

import os
import shutil
import site
import subprocess
import sys
import tempfile
from pathlib import Path

from .benchmarks.common.grid import SMOKE_VARIABLE

FOLDER = Path(__file__).parent


def run_once(benchmarks: Path) -> int:
    """Return asv's exit status. All that asv writes goes to a temporary folder."""
    with tempfile.TemporaryDirectory() as scratch:
        # In place, asv would overwrite the saved list of benchmarks with one of the wrong sizes.
        shutil.copy(FOLDER / "asv.conf.json", scratch)
        shutil.copytree(benchmarks, Path(scratch, "benchmarks"))
        variables = os.environ | {
            SMOKE_VARIABLE: "1",
            # asv keeps its machine file in the home folder. Packages there must still be found.
            "HOME": scratch,
            "USERPROFILE": scratch,
            "PYTHONUSERBASE": site.getuserbase(),
        }
        asv = [sys.executable, "-m", "asv"]
        describe_machine = [*asv, "machine", "--machine", "smoke"]
        subprocess.run(
            describe_machine, cwd=scratch, env=variables, check=True, stdout=subprocess.DEVNULL
        )
        run = [*asv, "run", "--machine", "smoke", "--python=same", "--quick", "--show-stderr"]
        if sys.platform == "linux":  # importing everything for each case would take minutes
            run += ["--launch-method", "forkserver"]
        return subprocess.run(run, cwd=scratch, env=variables).returncode


if __name__ == "__main__":
    sys.exit(run_once(FOLDER / "benchmarks"))
