"""Files are written whole or not at all."""

import errno
import os
import signal
import subprocess
import sys
import threading

import pytest

from fdsolver import ProblemError, check_writable, whole_file


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "result.csv"
    path.write_text("earlier")
    return path


def test_the_file_changes_only_when_the_block_ends_and_keeps_its_permissions(earlier):
    earlier.chmod(0o640)
    with whole_file(earlier) as draft:
        draft.write_text("later")
        assert draft.suffix == ".csv"
        assert earlier.read_text() == "earlier"
    assert earlier.read_text() == "later"
    assert earlier.stat().st_mode & 0o777 == 0o640
    assert list(earlier.parent.iterdir()) == [earlier]


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failure_leaves_the_earlier_file_and_no_draft(earlier, failure):
    with pytest.raises(type(failure)) as caught, whole_file(earlier) as draft:
        draft.write_text("half")
        raise failure
    assert earlier.read_text() == "earlier"
    assert list(earlier.parent.iterdir()) == [earlier]
    if isinstance(failure, OSError):
        assert caught.value.filename == str(earlier)


def test_a_kill_in_mid_write_leaves_the_earlier_file(earlier):
    script = (
        "import os, signal, sys, fdsolver\n"
        "with fdsolver.whole_file(sys.argv[1]) as draft:\n"
        "    draft.write_text('half')\n"
        "    os.kill(os.getpid(), signal.SIGKILL)\n"
    )
    assert subprocess.run([sys.executable, "-c", script, earlier]).returncode == -signal.SIGKILL
    assert earlier.read_text() == "earlier"


def test_a_link_stays_a_link(earlier):
    link = earlier.with_name("latest.csv")
    link.symlink_to(earlier)
    with whole_file(link) as draft:
        draft.write_text("later")
    assert link.is_symlink()
    assert earlier.read_text() == "later"


def test_a_pipe_is_written_to_rather_than_replaced(tmp_path):
    pipe, received = tmp_path / "pipe.csv", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    with whole_file(pipe) as draft:
        draft.write_text("rows")
    reader.join(30)
    assert received == ["rows"]
    assert pipe.is_fifo()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent/result.csv", "no folder"),
        ("result.csv/inside.csv", "no folder"),
        (".", "names a folder"),
        ("new/", "names a folder"),
        ("n" * 300 + ".csv", "too long"),
    ],
)
def test_unwritable_paths_are_refused_with_the_cause(earlier, name, cause):
    with pytest.raises(ProblemError, match=cause):
        check_writable(f"{earlier.parent}/{name}")
    assert list(earlier.parent.iterdir()) == [earlier]
