import io

import numpy as np
import pytest

from jaxcopula.data.io import read_table, write_csv

VALUES = np.array([[0.1 + 0.2, 1e-300], [np.nan, np.nan], [1.234, -np.inf], [-7, 1 / 3]])


@pytest.mark.parametrize(
    "name", ["=A1", "+x", "-x", "@x", "'=x", "'x", "#x", "2020", "NA", 'a "b", c', "a;b", "Loss $", "a\nb", "Débit"]
)
def test_round_trip(name):
    stream = io.StringIO()
    write_csv(stream, [name, "y"], VALUES)
    stream.seek(0)
    np.testing.assert_equal(read_table(stream), {name: VALUES[:, 0], "y": VALUES[:, 1]})


def test_names_are_not_formulas():
    stream = io.StringIO()
    write_csv(stream, ["=A1", "+x", "-x", "@x", "x"], [[1, 2, 3, -4, 5]])
    assert stream.getvalue() == "'=A1,'+x,'-x,'@x,x\n1.0,2.0,3.0,-4.0,5.0\n"


def test_shape_must_match_names():
    with pytest.raises(ValueError, match="one column per name"):
        write_csv(io.StringIO(), ["x"], VALUES)
