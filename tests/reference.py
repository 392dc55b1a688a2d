"""What the model is tested against."""

import numpy as np
import torch


def direct_sum(wave, q):
    first, second, third = (
        np.exp(-2j * np.pi * np.outer(q[:, a], np.arange(n) - (n - 1) / 2)) for a, n in enumerate(wave.shape)
    )
    return np.einsum("njk,nj,nk->n", np.tensordot(first, wave, 1), second, third)


def field_of(operator, wave):
    return torch.complex(*operator(wave))


class OneDevice(torch.utils._python_dispatch.TorchDispatchMode):
    """Refuses what CUDA would: an operation on arrays of two devices."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        leaves = torch.utils._pytree.tree_leaves((args, kwargs))
        devices = {leaf.device for leaf in leaves if isinstance(leaf, torch.Tensor) and leaf.dim()}
        assert len(devices) <= 1, f"{function} mixes {devices}"
        return function(*args, **kwargs or {})
