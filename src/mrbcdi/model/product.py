"""Large real matrix products on a CPU with AVX-512, through oneDNN where torch has it.

torch's own go through MKL, which leaves those instructions unused on AMD's processors, and is then half as
fast. Without them, oneDNN only adds the cost of compiling a kernel for each shape.
"""

import torch
from torch import Tensor

SMALLEST = 3e6  # multiplications; below that, oneDNN's overhead outweighs its gain
HAS_ONEDNN = torch.backends.cpu.get_cpu_capability() == "AVX512" and hasattr(
    torch.ops.mkldnn, "_linear_pointwise"
)


def product(a: Tensor, b: Tensor) -> Tensor:
    """`a @ b` for a matrix `b`. It is not differentiable."""
    if not (HAS_ONEDNN and a.is_cpu and a.dtype == torch.float32 and a.numel() * b.shape[1] > SMALLEST):
        return a @ b
    rows = b.T if b.is_contiguous() else b.T.contiguous()  # other strides take a very slow path
    flat = torch.ops.mkldnn._linear_pointwise.default(a.flatten(0, -2), rows, None, "none", [], "")
    return flat.view(*a.shape[:-1], -1)
