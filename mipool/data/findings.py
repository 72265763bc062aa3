"""One note for a problem, however many columns have it."""

from __future__ import annotations

from mipool.errors import Notes


def gather(notes: Notes, finding: str, advice: str, serious: bool = True) -> None:
    """Add a sentence to the note that ends in this advice, or start that note."""
    earlier = next((text for text in notes if text.endswith(advice)), advice)
    if finding not in earlier:
        serious = notes.pop(earlier, False) or serious
        notes[f"{earlier.removesuffix(advice)}{finding} {advice}"] = serious
