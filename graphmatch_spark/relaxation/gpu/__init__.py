"""The GPU engine: PyTorch holds the arrays, and Triton kernels take the steps.

The plan, the loop, the restart rules, termination, checkpoints and results are those of the other engines. The host
keeps the duals u and v and the search for μ, as Spark's driver does, so a step ends with one small transfer. No kernel
uses atomic additions, so the same input gives the same bits.

- `device` finds the GPU, and launches kernels. It must be imported first, as it explains a missing library.
- `blocks` puts a plan's blocks on the GPU, with their `products`, and `memory` says how much that takes.
- `accelerated` and `spectral` are the two methods, and `kernels` has their passes over the arrays.
- `bounds` is the certificate of the dense form.
- `small_pairs` solves batches of small pairs, with `pair_kernel`.
- `arithmetic` has the formulas that the kernels share, some of them compiled from the source of the CPU's.

With TRITON_INTERPRET=1 in the environment, the same kernels run on the CPU, slowly. The tests use that.
"""

from . import device as device
