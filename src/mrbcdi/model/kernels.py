"""The steps that NumPy takes faster than torch on one core. None is differentiable.

torch's products, logarithms and the like go through MKL, which leaves the widest instructions of AMD's
processors unused. NumPy's are then up to four times as fast, and its small products copy nothing.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

quietly = np.errstate(all="ignore")  # a decorator; a nan is reported where the loss is checked


def _kernel(name: str) -> Callable[..., Tensor]:
    in_torch, in_numpy = getattr(torch, name), quietly(getattr(np, name))

    def kernel(*tensors: Tensor, out: Tensor | None = None) -> Tensor:
        if not tensors[0].is_cpu or torch.get_num_threads() > 1:
            found = in_torch(*tensors)
            return found if out is None else out.copy_(found)  # torch's own `out` refuses some strides
        arrays = [(tensor.detach() if tensor.requires_grad else tensor).numpy() for tensor in tensors]
        if out is None:
            return torch.from_numpy(np.asarray(in_numpy(*arrays)))
        in_numpy(*arrays, out=out.numpy())
        return out

    return kernel


product, log, exp, sqrt, cos, sin = map(_kernel, ("matmul", "log", "exp", "sqrt", "cos", "sin"))
