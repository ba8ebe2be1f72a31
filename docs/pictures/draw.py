"""Draw the pictures in this folder, by running the examples of the pages that show them."""

import contextlib
import re
from pathlib import Path

FOLDER = Path(__file__).resolve().parent

if __name__ == "__main__":
    for name in ("getting-started.md", "images.md"):
        page = (FOLDER.parent / name).read_text(encoding="utf-8")
        with contextlib.chdir(FOLDER):
            exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), {})
