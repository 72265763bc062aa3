"""Read a linear hypothesis about a model's terms."""

from __future__ import annotations

from typing import Any

from mipool.errors import OptionError, listing
from mipool.kernels.linalg import Array


def linear_constraint(names: list[str], spec: Any) -> tuple[Array, Array]:
    """The matrix R and values q of the hypothesis Rβ = q, from any form that statsmodels takes."""
    import patsy

    try:
        parsed = patsy.DesignInfo(names).linear_constraint(spec)
        if not parsed.coefs.any(axis=1).all():
            raise ValueError("a constraint involves no term")
    except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
        cause = str(error).splitlines()[0]
        raise OptionError(
            f"The hypothesis could not be read: {cause}. Write it like 'a = b, c = 0', or as a "
            f"matrix with {len(names)} columns, in the terms {listing(names, 12)}."
        ) from error
    return parsed.coefs, parsed.constants.ravel()
