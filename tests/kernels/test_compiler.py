import os
import runpy
import subprocess
import sys

import numba
import pytest

SOURCE = """
from __future__ import annotations
from trialswitch.kernels.compiler import kernel

@kernel
def double(x: float) -> float:
    return 2 * x

print(double(2.0))
"""


def test_compiling_is_announced_once_and_cached_even_if_no_usual_place_is_writable(tmp_path):
    (tmp_path / "script.py").write_text(SOURCE)
    # Files in the way of both folders stand in for permissions, which do not stop root.
    (tmp_path / "__pycache__").write_text("")
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {
        "HOME": str(tmp_path / "script.py"),
        "XDG_CACHE_HOME": str(tmp_path / "script.py"),
        "TMPDIR": str(tmp_path),
    }
    first, second = (
        subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "4.0\n"
    assert "Compiling" in first.stderr and second.stderr == ""


@pytest.mark.parametrize(("files", "size"), [("*.nbi", 0), ("*.nbc", 100)])
def test_a_damaged_cache_is_compiled_again_and_mended(files, size, tmp_path, monkeypatch):
    (tmp_path / "script.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    runpy.run_path(str(tmp_path / "script.py"))
    (file,) = tmp_path.rglob(files)
    file.write_bytes(file.read_bytes()[:size])
    assert runpy.run_path(str(tmp_path / "script.py"))["double"](3.0) == 6 and file.stat().st_size > size
