"""The waits for compilation, and the command's start-up against importing what it stands on.

Run: python benchmarks/startup.py
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import compare, seconds

EXAMPLE = (Path(__file__).parent.parent / "README.md").read_text(encoding="utf-8").split("```python")[1].split("```")[0]
REPORT = ("-m", "mckendrick", "report", "japan", "--json")
FIRST = {
    "report japan --json": REPORT,
    "the README's example": ("-c", EXAMPLE),
    "compile": ("-m", "mckendrick", "compile"),
}


def run(cache: str, *arguments: str) -> None:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)


def main() -> None:
    for name, arguments in FIRST.items():
        with tempfile.TemporaryDirectory() as cache:
            print(f"{name}, with an empty cache: {seconds(partial(run, cache, *arguments)):.0f} s")
            if arguments == REPORT:
                imports = partial(run, cache, "-c", "import numpy, scipy.linalg, numba")
                print(f"the same again, and the imports: {compare(partial(run, cache, *REPORT), imports)}")


if __name__ == "__main__":
    main()
