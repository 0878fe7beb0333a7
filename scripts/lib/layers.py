"""Checks that each layer includes only the layers that it may use."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

STORAGE = ["base", "erasure", "availability", "backends", "catalog"]
MAY_USE: dict[str, list[str]] = {
    "base": [],
    "erasure": ["base"],
    "availability": ["base"],
    "backends": ["base"],
    "catalog": ["base", "backends"],
    "fs/store": STORAGE,
    "fs/keeper": [*STORAGE, "fs/store"],
    "fs/volume": [*STORAGE, "fs/store", "fs/keeper"],
    "fs/mount": [*STORAGE, "fs/store", "fs/keeper", "fs/volume"],
    "fs/cli": [*STORAGE, "fs/store", "fs/keeper", "fs/volume", "fs/mount"],
}
# These may use any layer, and no layer may use them.
OUTSIDE = ["tests", "scripts"]

INCLUDE = re.compile(r'\s*#\s*include\s*["<]([^">]+)[">]')


def layer_of(path: Path) -> str | None:
    return next((layer for layer in [*MAY_USE, *OUTSIDE] if path.is_relative_to(layer)), None)


def find_header(name: str, includer: Path) -> Path | None:
    """The header's path from the top of the checkout, or None for a library's."""
    for folder in (includer.parent, Path()):
        if (folder / name).is_file():
            return Path(os.path.relpath(folder / name))
    return None


def violations(source: Path) -> Iterator[str]:
    """`source` is relative to the top of the checkout, which is the working directory."""
    layer = layer_of(source)
    if layer is None:
        yield f"{source}: is in no layer. Move it into one of {', '.join(MAY_USE)}."
        return
    if layer in OUTSIDE:
        return
    allowed = [layer, *MAY_USE[layer]]
    for number, line in enumerate(source.read_text().splitlines(), start=1):
        include = INCLUDE.match(line)
        header = find_header(include[1], source) if include else None
        if header and layer_of(header) not in allowed:
            yield f"{source}:{number}: includes {header}, but may use only {', '.join(allowed)}."
