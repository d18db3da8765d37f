"""Compile recorded launches for an H100, with no GPU: python -m tests.gpu.compile_for_hopper FILE.

Each goes through Triton's own launcher, which specialises on the arguments as it would on a GPU. The program prints
each kernel's shared memory, and whether it has an atomic operation.
"""

import json
import pickle
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import triton
from triton.backends.compiler import GPUTarget

if __name__ == "__main__":
    triton.runtime.driver.set_active(
        SimpleNamespace(
            get_current_device=int, get_current_stream=int, get_current_target=lambda: GPUTarget("cuda", 90, 32)
        )
    )
    for module, name, arguments, constants in pickle.loads(Path(sys.argv[1]).read_bytes()):
        compiled = getattr(import_module(module), name).warmup(*arguments, grid=(1,), **constants)
        assert compiled.asm["cubin"]
        has_atomics = "atom." in compiled.asm["ptx"] or "red.global" in compiled.asm["ptx"]
        print(json.dumps([name, compiled.metadata.shared, has_atomics]), flush=True)
