import pytest

from skyimagerd.batch.resume import files_fingerprint, journal
from skyimagerd.errors import InputError


@pytest.fixture
def interrupted(tmp_path):
    out = tmp_path / "out.csv"
    out.write_bytes(b"an earlier result")
    with pytest.raises(KeyboardInterrupt), journal(out, "inputs", keep=True) as opened:
        opened.file.write(b"one\ntwo\n")
        opened.mark(2, b"state\n\x00")
        opened.file.write(b"thr")
        raise KeyboardInterrupt
    return out


def test_a_job_goes_on_from_its_checkpoint_and_only_then_replaces_the_result(interrupted):
    assert interrupted.read_bytes() == b"an earlier result"
    with journal(interrupted, "inputs", keep=True) as opened:
        assert (opened.done, opened.state) == (2, b"state\n\x00")
        opened.file.write(b"three\n")
    assert interrupted.read_bytes() == b"one\ntwo\nthree\n"
    assert list(interrupted.parent.iterdir()) == [interrupted]


@pytest.mark.parametrize(
    ("inputs", "cut"),
    [("other", None), ("inputs", "out.csv.partial"), ("inputs", "out.csv.resume")],
)
def test_changed_inputs_or_damaged_files_start_afresh(interrupted, inputs, cut):
    if cut:
        path = interrupted.with_name(cut)
        path.write_bytes(path.read_bytes()[:-4])
    with journal(interrupted, inputs, keep=True) as opened:
        assert (opened.done, opened.state) == (0, b"")
    assert interrupted.read_bytes() == b""


def test_rewriting_a_file_changes_the_fingerprint(tmp_path):
    path = tmp_path / "image.jpg"
    path.write_bytes(b"a")
    before = files_fingerprint([path])
    assert files_fingerprint([path]) == before
    path.write_bytes(b"ab")
    assert files_fingerprint([path]) != before


def test_an_output_below_a_file_is_refused_with_the_true_cause(tmp_path):
    (tmp_path / "file").touch()
    out = tmp_path / "file" / "out.csv"
    with pytest.raises(InputError, match="Not a directory"), journal(out, "", keep=True):
        pass
