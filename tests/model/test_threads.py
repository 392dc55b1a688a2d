"""Threads that share out scans."""

import threading

import pytest
import torch

from mrbcdi.model.threads import side_by_side, using_threads

CPU = torch.device("cpu")


@pytest.mark.parametrize(("threads", "tasks", "share"), [(1, 1, 1), (2, 1, 2), (2, 5, 1), (4, 2, 2)])
def test_tasks_share_the_threads_and_their_results_come_in_order(threads, tasks, share):
    with using_threads(threads):
        with side_by_side(CPU, tasks) as each:
            found = list(each(lambda task: (task, torch.get_num_threads()), range(tasks)))
        assert torch.get_num_threads() == threads
    assert found == [(task, share) for task in range(tasks)]


def test_tasks_run_at_once_and_an_error_reaches_the_caller():
    both = threading.Barrier(2, timeout=60)

    def meet(item):
        both.wait()
        return 1 / item

    with using_threads(2), side_by_side(CPU, 2) as each:
        assert list(each(meet, [1, 2])) == [1, 0.5]
        with pytest.raises(ZeroDivisionError):
            list(each(meet, [0, 2]))
