import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecasting.fitting.disk_cache import DiskCache, Folder, Store
from tests.support import hourly_table, record_of

TABLE = hourly_table(np.arange(720.0), np.arange(720.0) % 7)
NOON = int(TABLE.index[20 * 24 + 12].timestamp())


def fetch(path, fresh, table=TABLE, scope="", now=NOON):
    """What a new run gets, if computing it would give `fresh`."""
    disk_cache = DiskCache(Store(Folder(path)), scope)
    return disk_cache.get(record_of(table).as_of(now), "key", lambda: fresh)


def test_a_result_is_kept_for_the_same_scope_and_instant_alone(tmp_path):
    assert [fetch(tmp_path, 1), fetch(tmp_path, 2)] == [1, 1]
    assert fetch(tmp_path, 3, scope="other") == 3
    assert fetch(tmp_path, 4, now=NOON + 1) == 4
    assert fetch(tmp_path, 5, TABLE[:-48]) == 1


@given(st.integers(0, 719), st.sampled_from(["power_mw", "price_da", "price_surplus"]))
def test_a_digest_changes_with_every_known_value_and_with_no_other(row, column):
    # At noon on day 20: the meter up to noon, prices up to midnight, imbalance an hour behind.
    published = {"power_mw": 492, "price_da": 504, "price_surplus": 491}[column]
    changed = TABLE.copy()
    changed.loc[changed.index[row], column] += 1
    before, after = (record_of(table).as_of(NOON).digest() for table in (TABLE, changed))
    assert (before != after) == (row < published)


@pytest.mark.parametrize("damage", [lambda d: b"", lambda d: d[:-1], lambda d: d[:-3] + b"\7\7."])
def test_a_damaged_entry_is_made_again(tmp_path, damage):
    fetch(tmp_path, 1000)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [fetch(tmp_path, 2), fetch(tmp_path, 3)] == [2, 2]


def test_what_others_could_have_written_is_not_read(tmp_path, monkeypatch):
    fetch(tmp_path, 1)
    next(tmp_path.iterdir()).chmod(0o620)
    assert fetch(tmp_path, 2) == 2
    assert Folder(tmp_path).usable()
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    assert fetch(tmp_path, 3) == 3
    assert not Folder(tmp_path).usable()


def test_a_folder_that_cannot_be_written_is_no_error(tmp_path):
    (tmp_path / "file").touch()
    assert fetch(tmp_path / "file" / "folder", 1) == 1


def test_the_bound_drops_what_was_used_longest_ago_and_no_file_of_the_users(tmp_path):
    folder, names = Folder(tmp_path, 200_000), [f"{n:040x}" for n in range(60)]
    (tmp_path / "notes.txt").touch()
    for age, name in enumerate(names):
        folder.write(name, bytes(10_000))
        os.utime(tmp_path / name, (age, age))
        assert folder.read(names[0])
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 200_000
    assert folder.read(names[-1]) and not folder.read(names[1])
    assert (tmp_path / "notes.txt").exists()


def test_writers_and_readers_of_one_entry_never_see_a_part_of_it(tmp_path):
    def both(n):
        Folder(tmp_path).write("a" * 40, bytes([n]) * 100_000)
        return Folder(tmp_path).read("a" * 40)

    with ThreadPoolExecutor(4) as pool:
        assert all(data == data[:1] * 100_000 for data in pool.map(both, range(40)))


def test_nothing_is_filed_once_the_data_has_been_revised(tmp_path):
    disk_cache = DiskCache(Store(Folder(tmp_path)))
    disk_cache.get(record_of(TABLE).as_of(NOON), "key", lambda: 1)
    disk_cache.get(record_of(TABLE + 1).as_of(NOON), "key", lambda: "from both readings")
    assert fetch(tmp_path, 2, TABLE + 1) == 2


def test_data_that_only_grows_goes_on_being_filed(tmp_path):
    disk_cache = DiskCache(Store(Folder(tmp_path)))
    disk_cache.get(record_of(TABLE[:-48]).as_of(NOON - 3600), "key", lambda: 1)
    disk_cache.get(record_of(TABLE).as_of(NOON), "key", lambda: 2)
    assert fetch(tmp_path, 3) == 2


def test_a_copy_brings_what_is_held_and_not_the_folder(tmp_path):
    disk_cache = DiskCache(Store(Folder(tmp_path)), held={})
    disk_cache.get(record_of(TABLE).as_of(NOON), "key", lambda: 1)
    copy = pickle.loads(pickle.dumps(disk_cache))
    assert copy.store.folder is None
    assert copy.get(record_of(TABLE).as_of(NOON), "key", lambda: 2) == 1
