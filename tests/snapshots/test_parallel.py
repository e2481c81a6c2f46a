"""Training under mpirun: splits, checkpoints, interruptions and failures. Every run has a time limit."""

import contextlib
import json
import os
import random
import signal
import subprocess
import time
import zipfile
from pathlib import Path

import pytest

import romkit
from tests.support import ROOT, SMALL_CASE, cli, command, python, refusal, relative, train

# Two rules give errors of outputs that differ by a tenth, and training for those would follow other paths.
OPTIONS = ("--tol", "1e-3", "--output-tol", "0.1", "--test", "4")


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    out = tmp_path_factory.mktemp("serial")
    return out, train(SMALL_CASE, out, *OPTIONS)


@pytest.mark.parametrize(("ranks", "size"), [(2, 1), (2, 2)])
def test_every_split_gives_the_same_model(serial, tmp_path, ranks, size):
    summary = train(SMALL_CASE, tmp_path, *OPTIONS, "--ranks-per-solve", size, ranks=ranks)
    # Each split fits another rule. Near the tolerance, that may tip the choice between two parameters.
    assert summary["selected"][:14] == serial[1]["selected"][:14]
    assert abs(summary["hf_solves"] - serial[1]["hf_solves"]) <= 2
    assert 1 / 1.5 < summary["test_error"]["mean"] / serial[1]["test_error"]["mean"] < 1.5
    fields = [romkit.load(each / "model.rom").solve(k=1, speed=1).field() for each in (tmp_path, serial[0])]
    assert relative(*fields) < 1e-4


def test_two_groups_of_two_ranks_choose_as_one_rank_does(serial, tmp_path):
    summary = train(
        SMALL_CASE, tmp_path, *OPTIONS[:4], "--test", 2, "--ranks-per-solve", 2, "--solves", 4, ranks=4
    )
    assert summary["selected"] == serial[1]["selected"][:4]
    assert summary["test_error"]["max"] < 3 * summary["validation"]["max"]


def test_the_python_interface_on_three_ranks():
    assert python(ROOT / "tests" / "snapshots" / "on_ranks.py", ranks=3).stdout.split() == ["ok"]


@contextlib.contextmanager
def running(out, log, ranks, *words):
    """A slow training run, which is gone when the block ends."""
    env = os.environ | {"CASE_PAUSE": "0.4", "CASE_LOG": str(log)}
    words = command("-m", "romkit", "train", SMALL_CASE, "--out", out, *OPTIONS, *words, ranks=ranks)
    with subprocess.Popen(
        words, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            for pid in family(process.pid) if process.poll() is None else ():
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)


def family(pid):
    """A process and its descendants. mpirun gives each rank a process group of its own."""
    children = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            children += [int(path.parent.name)] * (int(path.read_text().rpartition(")")[2].split()[1]) == pid)
    return [pid, *[each for child in children for each in family(child)]]


def started(log):
    return log.read_text().splitlines() if log.exists() else []


def wait_for_a_solve(process, log, count):
    end = time.monotonic() + 120
    while len(started(log)) <= count and process.poll() is None:
        assert time.monotonic() < end
        time.sleep(0.02)


def finished(out):
    about = [
        json.loads(zipfile.ZipFile(each).read("solve.json"))
        for each in out.glob("checkpoint/*/solves/[!.]*.npz")
    ]
    return {" ".join(f"{value:.11e}" for value in each["mu"]) for each in about}


def test_killed_at_any_moment_it_goes_on_without_repeating_a_solve(serial, tmp_path):
    out, log, moments = tmp_path / "out", tmp_path / "log", random.Random(5)
    for ranks in (2, 1, 3, None):
        done, count = finished(out), len(started(log))
        # Three groups would solve three parameters an iteration, and so choose others than `serial` did.
        with running(out, log, ranks or 1, "--ranks-per-solve", 3 if ranks == 3 else 1) as process:
            if ranks:
                wait_for_a_solve(process, log, count)
                time.sleep(moments.uniform(0.3, 1.0))
            else:
                assert process.communicate(timeout=120) and process.returncode == 0
        assert not done & set(started(log)[count:])
    summary = json.loads((out / "summary.json").read_text())
    kept = {
        " ".join(f"{value:.11e}" for value in each.values())
        for each in [*summary["selected"], *[test["parameters"] for test in summary["tests"]]]
    }
    assert done and done <= kept and summary["tol_reached"]
    # A search that goes on has forgotten which parameters it may skip, and so can find a slightly worse one.
    assert summary["selected"][:4] == serial[1]["selected"][:4]
    assert abs(summary["hf_solves"] - serial[1]["hf_solves"]) <= 4


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_a_signal_ends_all_ranks_and_a_folder_in_use_is_refused(tmp_path, number, ranks):
    with running(tmp_path / "out", tmp_path / "log", ranks, "--test", "200") as process:
        wait_for_a_solve(process, tmp_path / "log", 0)
        assert "in use by another run" in refusal("train", SMALL_CASE, "--out", tmp_path / "out")
        process.send_signal(number)
        assert process.communicate(timeout=20)[1].count("run the same command to go on") == 1
        assert process.returncode


def test_a_finished_run_is_extended_and_never_overwritten_unasked(tmp_path):
    options = ("--strategy", "incremental", "--test", "0")
    first = train(SMALL_CASE, tmp_path, "--modes", 5, *options)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for name, value, message in (
        ("CELLS", 7, "another mesh (288 cells, not 392)"),
        ("WIDTH", 1.001, "other coordinates"),
        ("SOURCE", 8.01, "another form"),
        ("HIGH", 6, "another parameter box"),
    ):
        assert message in refusal(
            "train", SMALL_CASE, "--out", tmp_path, *options, env={f"CASE_{name}": str(value)}
        )
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    second = train(SMALL_CASE, tmp_path, "--modes", 7, *options)
    assert second["modes"] == 7 and second["selected"][:5] == first["selected"]
    assert all(path.read_bytes() == content for path, content in before.items() if path.suffix == ".npz")
    assert (
        train(SMALL_CASE, tmp_path, "--modes", 2, "--restart", *options, env={"CASE_CELLS": "7"})["cells"]
        == 392
    )


def test_errors_are_measured_again_for_another_quadrature(tmp_path):
    options = ("--tol", "1e-3", "--test", "0")
    first = train(SMALL_CASE, tmp_path, *options)
    second = train(SMALL_CASE, tmp_path, *options, "--eq-tol", "0.1", "--solves", first["hf_solves"])
    assert "quadrature" in second["remedies"] and "quadrature" not in first["remedies"]
    assert second["history"][-1]["error"] != first["history"][-1]["error"]


def test_a_full_disk_leaves_the_checkpoint_whole(tmp_path):
    options = ("--strategy", "incremental", "--test", "0")
    train(SMALL_CASE, tmp_path, "--modes", 4, *options)
    before = finished(tmp_path)
    full = (
        "import errno, os, sys; from romkit.cli import main\n"
        "def save(*_): raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))\n"
        "import numpy; numpy.save = save; main(sys.argv[1:])"
    )
    result = python(
        "-c",
        full,
        "train",
        SMALL_CASE,
        "--out",
        tmp_path,
        "--modes",
        6,
        *options,
        ranks=2,
        status=None,
        timeout=60,
    )
    assert result.stderr.count("No space left on device") == 1
    assert finished(tmp_path) == before and not list(tmp_path.rglob(".partial*"))
    assert train(SMALL_CASE, tmp_path, "--modes", 6, *options)["modes"] == 6


@pytest.mark.parametrize(
    ("env", "message"),
    [
        ({"CASE_RAISE": "1"}, "this rank is unlucky"),
        ({"CASE_FILE": "absent.npy"}, "absent.npy: No such file"),
    ],
)
def test_an_error_ends_all_ranks_with_one_message(tmp_path, env, message):
    result = cli("train", SMALL_CASE, "--out", tmp_path, ranks=2, env=env, status=None, timeout=40)
    assert result.stderr.count(message) == 1 and "Traceback" not in result.stderr


def test_a_killed_or_concurrent_compilation_blocks_nothing(tmp_path):
    env, words = (
        os.environ | {"ROMKIT_CACHE": str(tmp_path)},
        command("-m", "romkit", "solve", SMALL_CASE, "k=1", "speed=1"),
    )
    with subprocess.Popen(words, env=env) as victim:
        while not list(tmp_path.glob("kernels/*.c")) and victim.poll() is None:
            time.sleep(0.01)
        victim.kill()
    twins = [subprocess.Popen(words, env=env, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    first, second = (each.communicate(timeout=120)[0].splitlines()[:-1] for each in twins)
    assert first == second and first[0].startswith("energy")
