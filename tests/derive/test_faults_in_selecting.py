"""Reported inputs that a release misread, with their right results."""

import shutil

import pytest
import yaml

import trialswitch
from support import SHARED, refused, stat

FAULTS = SHARED.parent / "faults"
pytestmark = pytest.mark.skipif(not FAULTS.is_dir(), reason="the reported inputs in ../shared/faults are not here")


def test_ne_keeps_the_patients_whose_reason_is_blank():
    run = trialswitch.run(FAULTS / "ne-drops-blanks" / "plan.yaml")
    assert stat(run, "", "n", "course", "(total)") == 135 and round(stat(run, "itt", "hr"), 3) == 0.770


def test_ne_keeps_the_switches_whose_flag_is_blank():
    run = trialswitch.run(FAULTS / "ne-drops-blanks" / "switch.yaml")
    assert stat(run, "", "n", "course", "(total)", "switched") == 45 and round(stat(run, "rpsftm", "hr"), 3) == 0.561


def test_a_transport_file_in_shift_jis():
    folder = FAULTS / "shift-jis-xpt-called-damaged"
    (error,) = refused(trialswitch.check, folder / "plan.yaml").findings
    assert "`encoding`" in error.message and "shift_jis" in error.message and "damaged" not in error.message
    assert round(stat(trialswitch.run(folder / "with-encoding.yaml"), "itt", "hr"), 3) == 0.697


def test_the_plan_that_init_writes_for_a_table_without_usubjid(tmp_path):
    shutil.copy(FAULTS / "no-usubjid" / "adsl.csv", tmp_path)
    plan = yaml.safe_load(trialswitch.init(tmp_path).read_text())
    plan["trial"]["arms"] |= {"control": "Placebo", "experimental": "Drug"}
    plan |= {"study": {"id": "S", "title": "T"}, "analyses": plan["analyses"][:1]}
    (tmp_path / "plan.yaml").write_text(yaml.safe_dump(plan))
    assert round(stat(trialswitch.run(tmp_path / "plan.yaml"), "itt", "hr"), 3) == 0.741
