import pytest

from bridge.recording import writer
from bridge.recording.container import messages
from bridge.recording.format import Topic


def test_the_writer_knows_how_many_records_a_full_disk_has_not_taken(tmp_path):
    resource = pytest.importorskip("resource")
    out, limits = writer.RecordingWriter(tmp_path / "full.mcap"), resource.getrlimit(resource.RLIMIT_FSIZE)
    for _ in range(10):
        out.add(Topic.STATE, 0, 0, b"x" * 1000)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))
    try:
        out.close()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert 0 < out.waiting == 10 - len(list(messages(tmp_path / "full.mcap")))
