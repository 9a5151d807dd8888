"""Compiled code is kept between runs."""

import subprocess
import sys

PROGRAM = """
from gpuseis.backend.cache import cached_jit
print(cached_jit()(lambda value: 2 * value)(21))
"""


def answer(folder, **environment):
    program = folder / "program.py"
    program.exists() or program.write_text(PROGRAM)
    environment = environment or {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.run([sys.executable, program], env=environment, capture_output=True, text=True).stdout


def test_with_nowhere_to_write_a_temporary_folder_serves(tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in place of a folder stops even root
    (tmp_path / "temporary").mkdir()
    assert answer(tmp_path, HOME=str(tmp_path / "__pycache__"), TMPDIR=str(tmp_path / "temporary")) == "42\n"
    assert list((tmp_path / "temporary").rglob("*.nbc"))
