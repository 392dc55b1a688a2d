"""Every field that the exports hold."""

from collections.abc import Sequence

import numpy as np

from ..result.fields import Field, derived_fields, stored_fields
from ..result.reconstruction import Reconstruction
from ..uncertainty.error_bars import ErrorBars, error_fields
from .stress import Stress, stress_fields


def all_fields(
    result: Reconstruction,
    errors: ErrorBars | None,
    stress: Stress | None,
    spacings: Sequence[Sequence[int]] | None = None,
) -> dict[str, Field]:
    """`spacings` has the hkl of the planes whose spacing is wanted; left out, the first reflection's."""
    fields = stored_fields(result) | derived_fields(result)
    for hkl in spacings or result.hkl[:1].tolist():
        indices = " ".join(map(str, hkl))
        values = result.spacing_nm(hkl).astype(np.float32)
        fields[f"spacing {indices}".replace(" ", "_")] = Field(values, (), "nm", f"spacing of ({indices})")
    return (
        fields | (stress_fields(stress) if stress else {}) | (error_fields(result, errors) if errors else {})
    )
