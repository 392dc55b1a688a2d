import pytest
import yaml
from beamtime import noisy, pattern, write_scan

from mrbcdi.config.load import validate
from mrbcdi.inspection.describe import describe


@pytest.mark.parametrize(
    ("file", "name"),
    [("Pt-3.spec", "Pt-3"), ("gold é (2): #1.spec", "gold_é_2_1"), ("011.spec", "011"), ("no.spec", "no")],
)
def test_a_draft_names_its_sample_after_the_data(tmp_path, file, name):
    write_scan(tmp_path, noisy(pattern()))
    text = describe((tmp_path / "au.spec").rename(tmp_path / file))
    filled = text.replace("MATERIAL", "Au").replace("ROW, COLUMN", "1, 1")
    assert list(validate(yaml.safe_load(filled)).samples) == [name]
