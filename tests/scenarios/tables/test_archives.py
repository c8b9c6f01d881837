"""An archive that holds one table is read as that table."""

import gzip
import io
import tarfile
import zipfile

import pytest

from packemu.core.errors import ScenarioError
from packemu.scenarios.tables.table import read_content
from table_files import profile, refusal

TABLE = b"time [s],current [A]\n0,1\n1,2\n"


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred():
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("log.csv"))
    return packed.getvalue()


@pytest.mark.parametrize(
    "packed",
    [
        gzip.compress(TABLE),
        zipped({"log.csv": TABLE}),
        zipped({"logs/": "", "logs/a.csv": TABLE, "__MACOSX/logs/._a.csv": "x", "README.md": "x"}),
    ],
    ids=["gz", "zip", "zip with notes"],
)
def test_the_table_in_an_archive_is_read(packed):
    assert profile(packed) == {"time": [0, 1], "current": [1, 2]}


@pytest.mark.parametrize(
    ("packed", "cause"),
    [
        (zipped({"a.csv": TABLE, "b.csv": TABLE}), "zip archive of 2 files"),
        (gzip.compress(TABLE)[:-9], "damaged or locked archive"),
        (zipped({"a.csv": TABLE}).replace(b"a.csv", b"b.csv", 1), "damaged or locked archive"),
        (tarred(), "is a tar archive"),
    ],
    ids=["two tables", "cut short", "changed", "tar"],
)
def test_any_other_archive_is_refused(packed, cause):
    assert cause in refusal(profile, packed)


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"log.csv": data})], ids=["gz", "zip"])
def test_the_limit_is_on_the_unpacked_size(tmp_path, pack):
    (tmp_path / "log").write_bytes(pack(b"0,1\n" * 250_001))
    with pytest.raises(ScenarioError, match="unpacks to over the limit of 1 MB"):
        read_content(tmp_path / "log", 10**6)
