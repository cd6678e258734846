"""The source of release 0.1.0, which benchmarks run beside today's."""

import io
import subprocess
import tarfile

RELEASE = "116df56"


def extracted_release(folder):
    archive = subprocess.check_output(["git", "archive", RELEASE, "jaxcp"])
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return folder
