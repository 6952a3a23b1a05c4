import os
import resource

import pytest

from recoord.cli.files import write_file
from recoord.formats.errors import InputError
from tests.support.processes import run
from tests.support.studies import CIGRE


def test_a_report_that_cannot_be_written_in_full_leaves_the_old_one_whole(tmp_path):
    (out := tmp_path / "report.html").write_text("signed")

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    result = run("report", CIGRE, "--out", out, "--max-plots", 0, preexec_fn=fill_the_disk)
    assert result.returncode == 2 and f"{out}: cannot be written: File too large" in result.stderr
    assert out.read_text() == "signed" and list(tmp_path.iterdir()) == [out]


def test_a_link_stays_a_link_and_the_file_keeps_its_mode(tmp_path):
    (target := tmp_path / "kept.csv").write_text("old")
    target.chmod(0o640)
    (link := tmp_path / "link.csv").symlink_to(target)
    write_file(link, "new\r\n")
    assert link.is_symlink() and target.read_bytes() == b"new\r\n" and target.stat().st_mode & 0o777 == 0o640


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reading = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_file(pipe, "text")
    assert os.read(reading, 10) == b"text" and pipe.is_fifo()
    os.close(reading)


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be written: Is a directory"):
        write_file(tmp_path, "text")
