"""Store the specimens as the installed release pickles them, with the numbers that it gives.

    PYTHONPATH=tests python -P -m stored.make tests/stored/NAME.tar.xz

Run it once for each release that changes a stored form. An archive of a release is never made again.
"""

import io
import json
import pickle
import sys
import tarfile

from stored.specimens import MAKERS, readings

if __name__ == "__main__":
    with tarfile.open(sys.argv[1], "w:xz") as archive:
        for name, make in MAKERS.items():
            item = make()
            files = {f"fresh-{protocol}": pickle.dumps(item, protocol) for protocol in (2, 5)}
            files["readings"] = json.dumps(readings(name, item)).encode()
            files |= {f"used-{protocol}": pickle.dumps(item, protocol) for protocol in (2, 5)}
            for key, content in files.items():
                entry = tarfile.TarInfo(f"{name}/{key}")
                entry.size = len(content)
                archive.addfile(entry, io.BytesIO(content))
