"""The progress bar."""

from __future__ import annotations

import sys
from typing import Any


def progress_bar(total: int, wanted: bool | None, unit: str = "fits") -> Any:
    """A bar that by default appears after two seconds, on a terminal or in a notebook."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    shown, delay = (watched, 2) if wanted is None else (wanted, 0)
    return tqdm(
        total=total, disable=not shown, delay=delay, leave=False, unit=f" {unit}", desc="mipool"
    )
