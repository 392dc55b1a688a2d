"""Threads that share out scans, and help with each other's slabs."""

import threading

import pytest
import torch

from mrbcdi.model.threads import side_by_side, using_threads, with_help

CPU = torch.device("cpu")


@pytest.mark.parametrize(("threads", "tasks"), [(1, 1), (2, 1), (2, 2), (2, 5), (4, 3)])
def test_helped_results_come_in_order_even_if_every_thread_is_busy(threads, tasks):
    with using_threads(threads), side_by_side(CPU, max(tasks, 2)) as each:
        found = list(each(lambda task: with_help(lambda item: (task, item), range(7)), range(tasks)))
    assert found == [[(task, item) for item in range(7)] for task in range(tasks)]


def test_an_idle_thread_helps_and_its_error_reaches_the_caller():
    both = threading.Barrier(2, timeout=60)

    def meet(item):
        both.wait()
        return 1 / item

    with using_threads(2), side_by_side(CPU, 2) as each:
        assert list(each(with_help, [meet], [[1, 2]])) == [[1, 0.5]]
        with pytest.raises(ZeroDivisionError):
            list(each(with_help, [meet], [[0, 2]]))
