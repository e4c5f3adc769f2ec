"""The last release, unpacked from git, as a yardstick in the same run."""

import io
import subprocess
import tarfile
from pathlib import Path
from typing import Any

from common import in_fresh_process

RELEASE = "9afbad1"
_CHECKOUT = Path(__file__).resolve().parent.parent


def release_folder() -> Path:
    """It is kept in the checkout's build folder, so that its kernels are compiled only once."""
    folder = _CHECKOUT / "build" / f"hhspectral-{RELEASE}"
    if not folder.exists():
        packed = subprocess.run(
            ["git", "archive", RELEASE, "hhspectral"], cwd=_CHECKOUT, stdout=subprocess.PIPE, check=True
        ).stdout
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(partial := folder.with_suffix(".partial"))
        partial.rename(folder)
    return folder


def on_release(script: str, job: dict[str, Any], **options: Any) -> Any:
    """``in_fresh_process``, with the release as ``hhspectral``."""
    return in_fresh_process(script, job, variables={"PYTHONPATH": str(release_folder())}, **options)
