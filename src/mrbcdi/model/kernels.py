"""The steps that NumPy takes faster than torch on one core. None is differentiable.

torch's products, logarithms and the like go through MKL, which leaves the widest instructions of AMD's
processors unused. NumPy's are then up to four times as fast, and its small products copy nothing.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

WIDE = torch.backends.cpu.get_cpu_capability() == "AVX512"  # without it, torch's series are the faster
quietly = np.errstate(all="ignore")  # a decorator; a nan is reported where the loss is checked


def _kernel(name: str, numpy_is_faster: bool = True) -> Callable[..., Tensor]:
    in_torch = getattr(torch, name)
    in_numpy: Callable = quietly(_matmul if name == "matmul" else getattr(np, name))

    def kernel(*tensors: Tensor, out: Tensor | None = None) -> Tensor:
        if not (numpy_is_faster and tensors[0].is_cpu) or torch.get_num_threads() > 1:
            if out is None or name != "matmul":
                return in_torch(*tensors, out=out)
            return out.copy_(in_torch(*tensors))  # its own `out` refuses some strides
        arrays = [(tensor.detach() if tensor.requires_grad else tensor).numpy() for tensor in tensors]
        if out is None:
            return torch.from_numpy(np.asarray(in_numpy(*arrays)))
        in_numpy(*arrays, out=out.numpy())
        return out

    return kernel


def _matmul(a: np.ndarray, b: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Only AVX-512 has kernels for small matrices. Without it, one tall product beats a stack of them."""
    if not WIDE and out is None and a.ndim > 2 and b.ndim == 2 and a.flags.c_contiguous:
        return (a.reshape(-1, len(b)) @ b).reshape(*a.shape[:-1], -1)
    return np.matmul(a, b, out=out)


product, sqrt = map(_kernel, ("matmul", "sqrt"))
log, cos, sin = (_kernel(name, WIDE) for name in ("log", "cos", "sin"))
