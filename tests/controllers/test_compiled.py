import runpy

from controllers import compiled

OUTER = """
import pathlib, runpy
from controllers.compiled import kernel

GAIN = runpy.run_path(str(pathlib.Path(__file__).with_name("constants.py")))["GAIN"]

@kernel
def scaled(x):
    return GAIN * x
"""


def test_a_kernel_is_kept_until_a_file_beside_it_changes(tmp_path):
    def started_with(gain):
        (tmp_path / "constants.py").write_text(f"GAIN = {gain}")
        compiled._digest.cache_clear()  # as in a new process
        scaled = runpy.run_path(str(tmp_path / "outer.py"), run_name=__name__)["scaled"]
        return scaled(1), sum(scaled.stats.cache_hits.values())

    (tmp_path / "outer.py").write_text(OUTER)
    assert [started_with(gain) for gain in (2, 2, 3)] == [(2, 0), (2, 1), (3, 0)]
