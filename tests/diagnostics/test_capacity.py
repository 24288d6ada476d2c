"""`doctor` warns where a Substrate can sell more at once than a model was measured with."""

import pytest
import yaml

from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.diagnostics.capacity import check_capacity
from testbed.e2e.site import EXAMPLES


def findings(example, edit=lambda spec: None):
    substrate, offered = (m["spec"] for m in yaml.safe_load_all((EXAMPLES / example).read_text()))
    edit(substrate)
    spec = SubstrateSpec.model_validate(substrate)
    offering = Catalog().offering("c", ClassSpec.model_validate(offered), spec)
    found = list(check_capacity("c", spec, offering))
    assert all(finding.ok for finding in found)
    return found


def test_the_example_is_within_what_its_model_saw():
    (finding,) = findings("testbed.yaml")
    assert not finding.remedy and "26500k" in finding.seen


def test_without_a_cell_each_resource_beyond_the_measured_is_named():
    (finding,) = findings("testbed.yaml", lambda spec: spec.pop("cell"))
    assert finding.seen.endswith("ran-cpu 8 against 4, transport 80M against 40M")
    assert "spec.cell.capacity" in finding.remedy and "32.2 Mbit/s" in finding.remedy


@pytest.mark.parametrize(
    ("example", "most"), [("testbed.yaml", "32.2 Mbit/s"), ("lab.yaml", "3.5 Mbit/s")]
)
def test_a_cell_above_the_most_that_was_measured_is_warned_of(example, most):
    (finding,) = findings(example, lambda spec: spec.update(cell={"capacity": "40M"}))
    assert most in finding.seen and "Lower" in finding.remedy


@pytest.mark.parametrize(("shared", "warnings"), [(False, 0), (True, 1)])
def test_one_slice_at_a_time_is_always_within_the_range(shared, warnings):
    def one_endpoint(spec):
        del spec["cell"], spec["endpoints"][1]
        spec["endpoints"][0]["shared"] = shared

    assert len(findings("testbed.yaml", one_endpoint)) == warnings


def test_capacities_within_the_range_need_no_cell():
    def small(spec):
        del spec["cell"]
        spec["resources"][0]["capacity"], spec["resources"][1]["capacity"] = 4, "40M"

    assert findings("testbed.yaml", small) == []
