"""Outputs keep their meaning from one file to the next."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

import edgebmi
from edgebmi.targets.compilers import WARNINGS, host_compiler
from support.writers import tuned

COUNTS, FORCE = tuned(1200, 8, 0.05)
EXCHANGED = "exchanged or negated"


def table(name, **outputs):
    header = ",".join(["time", *(f"ch{n}" for n in range(8)), *outputs])
    columns = np.column_stack([np.arange(1200) * 0.05, COUNTS, *outputs.values()])
    np.savetxt(name, columns, "%.10g", ",", header=header, comments="")
    return name


def plain(movement=FORCE, **more):
    return edgebmi.load_recording(
        {"counts": COUNTS, "kinematics": movement, "bin_seconds": 0.05} | more
    )


def test_a_later_file_is_matched_by_name(cli):
    x, y = FORCE.T
    assert cli("train", table("a.csv", fx=x, fy=y), "--recipe", "wiener", "-o", "a.ebmi").code == 0
    old = edgebmi.load_model("a.ebmi")
    assert json.loads(cli("info", "a.ebmi", "--json").out)["output_names"] == ["fx", "fy"]
    outcome = cli("train", table("b.csv", FY=y, fx=x), "--from", "a.ebmi")
    assert "Taking fx, fy" in outcome.err and EXCHANGED not in outcome.err
    both = edgebmi.train(["a.csv", "b.csv"], recipe="wiener")
    for new in (edgebmi.load_model("model.ebmi"), both):
        assert new.output_names == ("fx", "fy")
        assert edgebmi.metrics.r2(*(edgebmi.predict(m, "a.csv") for m in (old, new))) > 0.99
    report = edgebmi.report(old, "b.csv", plot="a.svg", html="a.html")
    assert report.r2 == pytest.approx(old.scores["integer"].test_r2, abs=1e-4)
    assert all("fy" in Path(name).read_text() for name in ("a.svg", "a.html"))


def test_other_names_get_a_warning_or_a_refusal_and_none_keep_the_models():
    old = edgebmi.train(plain(kinematics_names=["fx", "fy"]), recipe="wiener")
    assert edgebmi.train(plain(), resume=old).output_names == ("fx", "fy")
    more = plain(np.c_[FORCE[:, 1], FORCE], kinematics_names=["grip", "fx", "fy"])
    assert edgebmi.train(more, resume=old).score_before == old.scores["integer"]
    with pytest.warns(UserWarning, match="has the outputs u, v, but the model has fx, fy"):
        edgebmi.train(plain(kinematics_names=["u", "v"]), resume=old)
    with pytest.raises(edgebmi.InputError, match="order them with --behaviour"):
        edgebmi.train(plain(kinematics_names=["fy", "fz"]), resume=old)
    for wrong in (["a"], ["a", "A"]):
        with pytest.raises(edgebmi.InputError, match="2 names that differ"):
            plain(kinematics_names=wrong)


@pytest.mark.parametrize(
    ("movement", "words"),
    [
        (FORCE[:, ::-1], "output 0 follows column 1, output 1 follows column 0"),
        (FORCE * [1, -1], "model's output 1 follows minus column 1 "),
        (FORCE * 10 + 3, None),
        (np.random.default_rng(0).normal(size=FORCE.shape), None),
    ],
)
def test_without_names_exchanged_or_negated_outputs_get_a_warning(cli, movement, words):
    edgebmi.save_model(edgebmi.train(plain(), recipe="wiener"), "old.ebmi")
    np.savez("a.npz", counts=COUNTS, kinematics=movement, bin_seconds=0.05)
    for command in (("report", "old.ebmi", "--data"), ("train", "--from", "old.ebmi")):
        outcome = cli(*command, "a.npz")
        assert outcome.code == 0 and (EXCHANGED in outcome.err) == bool(words)
        assert (words or "") in outcome.err


def test_the_header_and_the_readme_hold_the_names_as_text(tmp_path):
    names = ["grip", '*/ "µ??/\\\n|1']
    edgebmi.export_model(edgebmi.train(plain(kinematics_names=names), recipe="kalman"), tmp_path)
    assert "| 0: grip |" in (tmp_path / "README.md").read_text()
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "bmi.h"\n'
        'int main(void) { const char *n[] = BMI_OUTPUT_NAMES; printf("%s%s", n[0], n[1]); }'
    )
    host_compiler().run(["-std=c99", *WARNINGS, tmp_path / "main.c", "-o", tmp_path / "main"])
    assert subprocess.check_output(tmp_path / "main").decode() == "".join(names)
