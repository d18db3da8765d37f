"""Finding the GPU, checking its memory, moving arrays to it and from it, and launching kernels."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from ...runtime.errors import EngineError, InputError
from ...runtime.machine import available_bytes, paused

try:
    with paused():
        import torch
        import triton
except ImportError as error:
    raise EngineError(
        f"the GPU engine needs PyTorch and Triton, on Linux, and {error.name or error} cannot be imported: "
        "install graphmatch-spark with its extra gpu"
    ) from None

# The kernels that have been launched, each with the types and constants that it was compiled for.
_compiled: set[tuple[Any, ...]] = set()


def find_device() -> torch.device:
    """Return PyTorch's current GPU, or the CPU under Triton's interpreter. Raise EngineError if there is neither."""
    if triton.knobs.runtime.interpret:
        return torch.device("cpu")
    if not torch.cuda.is_available():
        cause = "PyTorch finds none" if torch.backends.cuda.is_built() else "this PyTorch is a build for the CPU alone"
        raise EngineError(f"the GPU engine needs a CUDA GPU, and {cause}: use the local engine")
    return torch.device("cuda", torch.cuda.current_device())


def free_bytes(device: torch.device) -> int:
    """Return the memory that can still be taken on the device, with what PyTorch has reserved and does not use."""
    if device.type == "cpu":
        return available_bytes()
    return int(
        torch.cuda.mem_get_info(device)[0] + torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    )


def require_free(device: torch.device, needed: float, purpose: str, remedy: str) -> None:
    """Raise InputError, with the purpose and the remedy, unless so many more bytes are free on the device."""
    if needed > (free := free_bytes(device)):
        raise InputError(
            f"{purpose} needs about {needed / 1e9:,.1f} GB of the GPU's memory and {free / 1e9:,.1f} GB is free: "
            f"{remedy}"
        )


@contextmanager
def computing() -> Iterator[None]:
    """Shield a solve from the caller's mixed precision and stream, and report a full GPU as an EngineError.

    The set-up may run on another thread, which has the default stream.
    """
    device = find_device()
    stream = torch.cuda.stream(torch.cuda.default_stream(device)) if device.type == "cuda" else nullcontext()
    try:
        with torch.autocast(device.type, enabled=False), stream:
            yield
    except torch.OutOfMemoryError as error:
        raise EngineError(f"the GPU ran out of memory, which another program may have taken: {error}") from None


def tensor_type(dtype: Any) -> torch.dtype:
    """Return PyTorch's type for NumPy's single or double precision."""
    return torch.float32 if dtype == np.float32 else torch.float64


def upload(values: Any, device: torch.device, dtype: torch.dtype | None = None) -> torch.Tensor:
    """Return a copy of a NumPy array on the device."""
    return torch.from_numpy(np.require(values, requirements=["C", "W"])).to(device, dtype, copy=True)


def download(tensor: torch.Tensor) -> Any:
    """Return a copy of a tensor as a NumPy array. This waits for the kernels that write it."""
    return tensor.to("cpu", copy=True).numpy()


def launch(kernel: Any, grid: tuple[int, ...], out: torch.Tensor, *arguments: Any, **constants: Any) -> None:
    """Launch a kernel on the device of `out`, its first argument. The run's clock stops while it is first compiled."""
    variant = kernel, out.dtype, *constants.values()
    with (
        nullcontext() if variant in _compiled else paused(),
        # The interpreter computes with NumPy, which would warn of infinities that the kernels expect.
        torch.cuda.device(out.device) if out.is_cuda else np.errstate(all="ignore"),
    ):
        kernel[grid](out, *arguments, enable_fp_fusion=True, **constants)
    _compiled.add(variant)
