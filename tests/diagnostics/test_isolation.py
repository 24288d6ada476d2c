"""`doctor` warns of a class whose slices may have no limit on their uplink."""

import yaml

from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.diagnostics.isolation import check_class_uplink
from testbed.e2e.site import EXAMPLES


def test_a_class_without_a_fixed_uplink_is_warned_of():
    substrate, video = yaml.safe_load_all((EXAMPLES / "open5gs.yaml").read_text())
    spec = SubstrateSpec.model_validate(substrate["spec"])

    def remedies():
        offering = Catalog().offering("video", ClassSpec.model_validate(video["spec"]), spec)
        return [finding.remedy for finding in check_class_uplink("video", spec, offering)]

    assert remedies() == []
    del video["spec"]["fixed"]["uplink"]
    assert remedies() == ["Set spec.fixed.uplink, such as to 1M."]
