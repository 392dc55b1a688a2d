"""The names of the directions along which u is determined."""

import pytest
from exact import crystal_with, exact_result

from mrbcdi.result.names import direction_names

SIC = (3.073, 3.073, 10.053, 90, 90, 120)


@pytest.mark.parametrize(
    ("lattice", "reflections", "names"),
    [
        (None, [(2, 2, 2)], ["[111]"]),
        (None, [(1, -1, 1)], ["[1 -1 1]"]),
        (None, [(7, 1, 1)], ["[711]"]),
        (None, [(1, 1, 1), (2, 0, 0), (0, 2, 0)], ["x", "y", "z"]),
        (SIC, [(1, 0, 0)], ["[210]"]),
        (SIC, [(1, 0, 1)], ["[101]*"]),
    ],
)
def test_a_direction_has_the_indices_of_the_row_or_else_of_the_planes(lattice, reflections, names):
    result = exact_result(crystal_with(lattice=lattice), reflections, side=12, voxel_nm=40.0)
    assert [name.replace("\N{MINUS SIGN}", "-") for name in direction_names(result)] == names


def test_the_second_direction_lies_across_the_first_reflection():
    result = exact_result(crystal_with(), [(0, 0, 2), (1, 1, 1)], side=12, voxel_nm=40.0)
    first, second = direction_names(result)
    assert (first, second.replace("\N{MINUS SIGN}", "").replace(" ", "")) == ("[001]", "[110]")
