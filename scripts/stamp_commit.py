"""A hook of hatchling's, which records in a built package the commit that it was built from."""

import os
import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

MODULE = Path("lagmix_fenicsx/_system/commit.py")
STAMP = MODULE.with_suffix(".txt")


class StampCommit(BuildHookInterface):
    """Adds the file that `lagmix_fenicsx._system.commit` reads where there is no checkout."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        root = Path(self.root)
        if version == "editable" or (root / STAMP).exists():  # A source archive has it already.
            return
        commit = runpy.run_path(str(root / MODULE))["commit"]()
        stamp = Path(self._scratch.name, STAMP.name)
        stamp.write_text(commit or os.environ.get("LAGMIX_COMMIT", ""), encoding="utf-8")
        build_data["force_include"][str(stamp)] = str(STAMP)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
