"""The example protocols and devices that ship with the package."""

from pathlib import Path

from dss_hw._errors import InputError
from dss_hw._storage import write_atomically

_PACKAGE = Path(__file__).parents[1]
# A wheel holds them inside the package; a checkout, beside it.
EXAMPLES = _PACKAGE / "_examples" if (_PACKAGE / "_examples").is_dir() else _PACKAGE.parent


def copy_examples(folder: Path) -> list[Path]:
    """Copy the examples into `folder`, overwriting nothing."""
    files = {
        folder / source.relative_to(EXAMPLES): source.read_bytes()
        for kind in ("protocols", "devices")
        for source in sorted((EXAMPLES / kind).iterdir())
    }
    for target, content in files.items():
        if target.exists() and (target.is_dir() or target.read_bytes() != content):
            raise InputError(
                f"{target} exists and differs from the example. Choose another folder."
            )
    for target, content in files.items():
        write_atomically(target, content)
    return list(files)
