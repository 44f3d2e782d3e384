"""The command's start-up, cold and warm, against importing what it stands on.

Run: python benchmarks/startup.py
"""

import os
import subprocess
import sys
import tempfile

from timing import compare, seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}

        def run(*arguments: str) -> None:
            subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)

        def report() -> None:
            run("-m", "mckendrick", "report", "japan", "--json")

        first = seconds(report)
        warm = compare(report, lambda: run("-c", "import numpy, scipy.linalg, numba"))
    print(f"report japan --json, imports: {warm}")
    print(f"the first run, compiling:     {first * 1e3:10.0f} ms, {first / warm.second:.1f} times the imports")


if __name__ == "__main__":
    main()
