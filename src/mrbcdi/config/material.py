"""The `material` of a sample."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from .base import InputPath, Section


class Material(Section):
    """What the crystal is made of, for its refractive index. Text serves too: `Au`, `Pd 12.0` or `my.cif`."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z]\w*$", max_length=40)] | None = None
    """A crystal that xrayutilities knows."""
    formula: Annotated[str, Field(pattern=r"^([A-Z][a-z]?(\d*\.?\d+)?)+$", max_length=80)] | None = None
    """A chemical formula, such as `SrTiO3`. The sample then needs `lattice`."""
    density: Annotated[float, Field(ge=0.1, le=25)] | None = None
    """The formula's density in g/cm³."""
    cif: InputPath | None = None
    """A CIF file of up to 5 MB."""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, raw: Any) -> Any:
        if not isinstance(raw, str):
            return raw
        if raw.strip().lower().endswith(".cif"):
            return {"cif": raw.strip()}
        if match := re.fullmatch(r"\s*([\w.]+)[\s,]+([\d.]+)\s*(g/cm\^?[3³])?\s*", raw):
            return {"formula": match[1], "density": match[2]}
        return {"name": raw.strip()}

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        kinds = sum(kind is not None for kind in (self.name, self.formula, self.cif))
        if kinds != 1 or (self.formula is None) != (self.density is None):
            raise ValueError("give one of name, cif, and formula with density")
        return self
