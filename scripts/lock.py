"""Solve environment.yml with micromamba, and write the result to conda-lock.txt."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
HEADER = "# Written by `make lock` from environment.yml, for Linux on x86-64."
# Otherwise the solver would choose builds that need this machine's processor, glibc or GPU.
OLDEST_SYSTEM = {
    "CONDA_OVERRIDE_ARCHSPEC": "x86_64",
    "CONDA_OVERRIDE_GLIBC": "2.28",
    "CONDA_OVERRIDE_CUDA": "",
}


def solve() -> list[dict[str, str]]:
    """The packages of the environment. Its Python is that for which requirements.lock is made."""
    with tempfile.TemporaryDirectory() as scratch:
        command = ["micromamba", "create", "--dry-run", "--json", "--yes", "--no-rc"]
        command += ["--platform", "linux-64", "--prefix", f"{scratch}/environment"]
        command += ["--file", str(ROOT / "environment.yml"), "python=3.12"]
        answer = subprocess.check_output(command, env=os.environ | OLDEST_SYSTEM)
    return json.loads(answer)["actions"]["LINK"]


if __name__ == "__main__":
    pins = sorted("{name}={version}={build}".format(**package) for package in solve())
    (ROOT / "conda-lock.txt").write_text("\n".join([HEADER, *pins, ""]))
