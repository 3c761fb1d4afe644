"""Where the machine code is kept between runs. Importing this module does not import Numba."""

from __future__ import annotations

import hashlib
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from wds_rm.common.arrays import Floats, Ints

_FOLDER = Path(__file__).parent
_SIGNATURE = "void(f8[::1], i8[::1], i8[::1], f8[::1], f8[:, :, ::1], f8[:, ::1])"

_lock = threading.Lock()
_loaded: list[Callable[..., None]] = []


def is_loaded() -> bool:
    return bool(_loaded)


def kernel(*, compile_apart: bool = False) -> Callable[..., None]:
    """`simulation.simulate` as machine code, which releases the interpreter's lock while it runs.

    With `compile_apart`, a first compilation is left to another process: here it would slow all other threads.
    """
    with _lock:
        if not _loaded:
            _loaded.append(_load(compile_apart))
        return _loaded[0]


def _load(compile_apart: bool) -> Callable[..., None]:
    import numba

    from wds_rm.hydraulics.compiled.simulation import simulate

    # Numba only notices changes to this file and to what the function closes over.
    sources = [*sorted(_FOLDER.glob("*.py")), _FOLDER.parent / "interface.py"]
    version = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]

    def entry(block: Floats, offsets: Ints, times: Ints, settings: Floats, results: Floats, totals: Floats) -> None:
        if version:
            simulate(block, offsets, times, settings, results, totals)

    function = numba.njit(entry, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        function.enable_caching()  # beside the sources, or if those are read-only in the user's cache folder
    except RuntimeError:  # nowhere to write
        function.compile(_SIGNATURE)
        return function
    stamp = Path(function.stats.cache_path, f"compiled-{version}-{numba.__version__}-{sys.implementation.cache_tag}")
    if compile_apart and not stamp.exists():
        subprocess.run([sys.executable, "-m", __name__], capture_output=True, check=False)
    function.compile(_SIGNATURE)
    stamp.touch()
    return function


if __name__ == "__main__":
    kernel()
