"""What may be used: a grade and a plain sentence for each quantity that a paper would quote."""

from typing import Literal, NamedTuple

from ..result.reconstruction import Reconstruction
from ..solve.tuning import SURE_SIGMA

Quantity = Literal["shape", "size", "strain", "mean_strain", "hand"]


class Graded(NamedTuple):
    grade: Literal["good", "doubtful", "bad"]
    why: str


Trust = dict[Quantity, Graded]


def grades(result: Reconstruction) -> Trust:
    fit = Graded(
        "bad" if not result.converged else "doubtful" if result.unexplained else "good", result.verdict
    )
    hand = Graded("doubtful", "The counts do not tell the crystal from its inverted image.")
    if (result.hand_sigma or 0) >= SURE_SIGMA and result.converged:
        hand = Graded("good", "Refraction tells the crystal from its inverted image.")
    return {"shape": fit, "size": fit, "strain": fit, "mean_strain": fit, "hand": hand}


def marks(trust: Trust, *shown: Quantity) -> tuple[str, str]:
    """The footnote and the stamp of a figure that shows these quantities. Both are empty if all are good."""
    doubtful, bad = (
        " and ".join(key.replace("_", " ") for key in shown if trust[key].grade == grade)
        for grade in ("doubtful", "bad")
    )
    return doubtful and f"In doubt: the {doubtful}. The report says why.", bad and f"Do not use the {bad}"
