"""Reference-based imputation of a trial's repeated outcome."""

from mipool.imputers.reference_based.events import Causal
from mipool.imputers.reference_based.imputer import ReferenceBased

__all__ = ["Causal", "ReferenceBased"]
