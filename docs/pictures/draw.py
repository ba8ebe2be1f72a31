"""Draw the pictures in this folder, by running the examples of getting-started.md here."""

import contextlib
import re
from pathlib import Path

FOLDER = Path(__file__).resolve().parent

if __name__ == "__main__":
    page = (FOLDER.parent / "getting-started.md").read_text(encoding="utf-8")
    with contextlib.chdir(FOLDER):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), {})
