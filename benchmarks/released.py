"""Run a script with the last release, or with this checkout, in a process of its own.

The release is taken from the repository's history, so this needs git and a whole clone.
"""

import functools
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

RELEASE, COMMIT = "0.2.0", "407ca00"
ROOT = Path(__file__).parents[1]


@functools.cache
def _release():
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", COMMIT, "pl_upsample"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def _run(package_in, script, arguments):
    command = [sys.executable, str(script), *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(package_in)}
    return json.loads(subprocess.check_output(command, env=environment))


def run_released(script, *arguments):
    """What the script prints, as JSON, when it imports the release."""
    return _run(_release().name, script, arguments)


def run_current(script, *arguments):
    """The same for this checkout."""
    return _run(ROOT, script, arguments)
