from tests.support import ROOT, python


def test_gathers_pass_the_largest_message_that_mpi_takes():
    python(ROOT / "tests" / "large_messages.py", ranks=3, timeout=60)
