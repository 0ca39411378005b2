import numpy as np
import pytest

import uqgrid as uq


def test_violation_is_the_greatest_excess():
    model = uq.PolytopeModel([[1, 0], [0, 2], [1, 1]], [1, 1, np.inf])
    assert model(x=[[0, 0], [3, 1], [0, 4]])["violation"].tolist() == [-1, 2, 7]


def test_one_component_may_be_a_scalar():
    assert uq.PolytopeModel([[2], [-1]], [1, 1])(x=[1, -4])["violation"].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("A", "b", "names", "message"),
    [
        ([1, 2], [1], None, "a row per face"),
        ([[1, 2]], [1, 2], None, "one row per face"),
        ([[1, 2]], 1, None, "1-D"),
        ([[1, 2], [np.inf, 0]], [1, 2], None, "not finite at index 1"),
        ([[1, 2]], [np.nan], None, "NaN"),
        ([[1, 2]], [1], ["a", "b"], "2 names for 1"),
    ],
)
def test_bad_faces_are_refused(A, b, names, message):
    with pytest.raises(uq.InputError, match=message):
        uq.PolytopeModel(A, b, names=names)
