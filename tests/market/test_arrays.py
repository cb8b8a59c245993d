"""The cache of compiled code."""

import os
import subprocess
import sys
from pathlib import Path

from market.arrays import NUMBA_VERSIONS

SCRIPT = """
from pathlib import Path
from market.arrays import compiled

def double(x):
    return 2 * x

def hits():
    kernel = compiled(double)
    assert kernel(21) == 42
    return sum(kernel.stats.cache_hits.values())

found = [hits(), hits()]
for pattern, size in (("*.nbi", 0), ("*.nbc", 0), ("*.nb?", 30)):
    for path in Path("cache").rglob(pattern):
        path.write_bytes(path.read_bytes()[:size])
    found += [hits(), hits()]
print(*found)
"""
HELPER = """
from market.arrays import inlined

@inlined
def scaled(x):
    return {} * x
"""
CALLER = """
from helper import scaled
from market.arrays import compiled

@compiled
def of_seven():
    return scaled(7)

print(of_seven())
"""


def said_by(folder, script):
    paths = {"NUMBA_CACHE_DIR": folder / "cache", "PYTHONPATH": Path(__file__).parents[2]}
    environment = os.environ | {name: str(path) for name, path in paths.items()}
    (folder / "kernel.py").write_text(script)
    command = [sys.executable, "-B", "kernel.py"]
    return subprocess.check_output(command, cwd=folder, env=environment).split()


def test_files_that_a_power_cut_has_emptied_or_cut_short_are_made_again(tmp_path):
    assert said_by(tmp_path, SCRIPT) == [b"0", b"1"] * 4


def test_a_change_to_a_helper_in_another_file_is_noticed(tmp_path):
    for factor in (2, 3):
        (tmp_path / "helper.py").write_text(HELPER.format(factor))
        assert said_by(tmp_path, CALLER) == [b"%d" % (7 * factor)]


def test_a_numba_beyond_the_declared_range_is_refused_by_name(tmp_path):
    (first, last), project = NUMBA_VERSIONS, Path(__file__).parents[2] / "pyproject.toml"
    assert f'"numba>=0.{first[1]},<0.{last[1] + 1}"' in project.read_text()
    script = f"""
import numba
numba.version_info = (0, {last[1] + 1}, 0)
from simulator.cli.main import main
print(main(["run", "--out", "out"]))
"""
    assert said_by(tmp_path, script) == [b"2"]
