import numpy as np

from mrbcdi.memo import remembered


def test_a_result_is_kept_for_an_equal_mask_and_for_no_other():
    calls = []

    @remembered
    def count(mask, extra=0):
        calls.append(1)
        return mask.sum(0).tolist(), extra

    mask = np.eye(4, dtype=bool)
    assert count(mask) == count(mask.copy()) == ([1] * 4, 0) and len(calls) == 1
    assert count(mask, extra=1)[1] == 1 and count(mask.reshape(8, 2))[0] == [2, 2]
    mask[1, 0] = True
    assert count(mask)[0] == [2, 1, 1, 1]
