"""`romkit reproduce`, on its smallest study."""

import csv
import json

from tests.support import cli, refusal


def test_a_study_writes_its_page_and_goes_on_from_its_cache(tmp_path):
    words = ("reproduce", "ncb", "--only", "response", "--out", tmp_path)
    assert cli(*words, "--quick", ranks=2).stdout.startswith("1 of 1 claims hold, in 1 of 4 studies")
    with (tmp_path / "outputs_by_kappa.csv").open(encoding="utf-8") as file:
        final = {row["curve"]: float(row["N_H2"]) for row in csv.DictReader(file)}
    (claim,) = json.loads((tmp_path / "response.json").read_text())["claims"]
    assert len(final) == 3 and all(f"{each / 1e6:.2f}" in claim[1] for each in final.values())
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 2 and "Quick run" in page and "http" not in page.split("base64")[0]

    solves = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}
    cli(*words, "--quick")
    assert len(solves) == 3 and solves == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}
    assert "holds the quick reproduction" in refusal(*words)
