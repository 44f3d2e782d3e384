"""Every benchmark, or those named: python benchmarks [NAME ...]"""

import os
import platform
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent


def main(names: list[str]) -> int:
    scripts = {path.stem: path for path in sorted(FOLDER.glob("[!_]*.py")) if "\ndef main(" in path.read_text("utf-8")}
    if unknown := set(names) - set(scripts):
        sys.exit(f"unknown: {', '.join(unknown)}; the benchmarks are {', '.join(scripts)}")
    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}")
    # These would hold OpenBLAS, and so the baselines, to an older processor's kernels.
    own = {name: value for name, value in os.environ.items() if name not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")}
    failed = 0
    for name in names or scripts:
        print(f"\n== {name}", flush=True)
        # A process each, so that none inherits another's threads or memory.
        failed += subprocess.run([sys.executable, scripts[name]], env=own).returncode != 0
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
