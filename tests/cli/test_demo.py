import pytest

from balcore.cli import demo


def test_a_step_in_another_process_gives_its_words_and_status(tmp_path, capsys):
    command = ["simulate", "-n", "2", "-o", str(tmp_path), "--seed", "0"]
    with demo._started(
        ["find", str(tmp_path / "none"), "-o", str(tmp_path / "c.fits")], 1
    ) as finish:
        assert finish() != 0
    assert "1 unreadable" in capsys.readouterr().err
    with demo._started(command, 0) as finish:
        assert not (tmp_path / "truth.ecsv").exists()  # with no thread to spare, it waits its turn
        assert finish() == 0
    assert "Wrote 2 simulated spectra" in capsys.readouterr().err


def test_a_step_in_another_process_ends_when_the_demo_fails(tmp_path):
    command = ["completeness", "-o", str(tmp_path / "completeness.fits")]
    with pytest.raises(KeyboardInterrupt), demo._started(command, 1):
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())
