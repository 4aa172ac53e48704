"""The table is found among whatever surrounds it, and all else that held numbers is reported."""

import json

import numpy as np
import pytest
from scipy import stats

import jaxcopula as jc
from jaxcopula.cli import main
from jaxcopula.data.io import layout
from tests.data.io.test_agency_files import BODY, CASES, A, B, read


def surroundings(rng):
    """Rows to put above a table and below it, as lists of cells, with whether they hold numbers."""

    def number():
        return f"{rng.uniform(3000, 9000):.1f}"

    def block(width):
        return [[number() for _ in range(width)] for _ in range(rng.integers(1, 9))]

    above = [
        lambda: ([["Annual maxima of the Sample Brook"]], False),
        lambda: ([["# exported by a logger"], ["# all times in UTC"]], False),
        lambda: ([["Station", "Sample Brook"], ["Area", number()], ["Operator", "Agency"]], True),
        lambda: ([["station", key, value] for key, value in (("id", "99901"), ("name", "Brook"))], True),
        lambda: ([["[Rejected]"], *block(2), ["[END]"]], True),
        lambda: ([["lat", "lon", "height"], *block(3), []], True),
        lambda: ([["Rating"], ["stage", "flow"], *block(2), []], True),
        lambda: ([[]], False),
    ]
    below = [
        lambda: ([[], ["Source: a survey"]], False),
        lambda: ([["[END]"]], False),
        lambda: ([[], ["Monthly means"], ["month", "mean"], *block(2)], True),
        lambda: ([[], ["[Gaugings]"], *block(rng.integers(2, 6))], True),
        lambda: ([[], ["Checked", number()]], True),
    ]
    chosen = [[parts[i]() for i in rng.permutation(len(parts))[: rng.integers(4)]] for parts in (above, below)]
    return *([row for rows, _ in side for row in rows] for side in chosen), any(has for s in chosen for _, has in s)


def wrapped_table(rng):
    values = rng.uniform(1, 900, (rng.integers(20, 60), rng.integers(2, 4))).round(2)
    labels = [None, lambda i: f"2001-03-{i % 28 + 1:02}", lambda i: f"site {i}", lambda i: f"#{i} Mill Rd"]
    label, delimiter = labels[rng.integers(4)], ",;\t"[rng.integers(3)]
    names = ["a", "b", "c"][: values.shape[1]] if rng.random() < 0.75 else None
    rows = [
        [label(i)] + [f"{x:.2f}" for x in row] if label else [f"{x:.2f}" for x in row] for i, row in enumerate(values)
    ]
    rows = [["key"] * bool(label) + names, *rows] if names else rows
    above, below, has_numbers = surroundings(rng)
    if not (names or label):  # or nothing would tell it from a block of numbers above
        above.append(["[Values]"])
    text = "".join(delimiter.join(row) + "\n" for row in above + rows + below)
    return text, values, len(above) + 1, has_numbers


def test_a_wrapped_table_is_read_or_refused_and_never_taken_for_another(seeds=300):
    refused = 0
    for seed in range(seeds):
        text, values, start, has_numbers = wrapped_table(np.random.default_rng(seed))
        try:
            table, said = read(text, missing=[])
        except ValueError as error:
            assert "--start" in str(error), (seed, text)
            refused += 1
        else:
            assert np.transpose(list(table.values())).tolist() == values.tolist(), (seed, text)
            assert not has_numbers or "left out row" in said or "only the" in said or "notes from" in said, (seed, text)
        assert np.transpose(list(read(text, start=start, missing=[])[0].values())).tolist() == values.tolist(), (
            seed,
            text,
        )
    assert refused < seeds / 5


def test_rejected_years_are_no_floods():
    table, said = read((CASES / "brook.am").read_bytes())
    assert list(map(len, table.values())) == [40, 40] and "rows 1 to 11" in said and "[END]" in said
    assert jc.fit_margin(table["column 2"], "gev").return_level(100).estimate == pytest.approx(102, rel=0.1)


def test_metadata_is_no_header():
    table, said = read((CASES / "daily_flow.csv").read_bytes())
    assert list(table) == ["column 2"] and len(table["column 2"]) == 40 and table["column 2"][0] == 1.693
    assert "rows 1 to 13" in said


def test_years_name_columns_of_flagged_numbers():
    table, said = read((CASES / "regions.tsv").read_bytes(), "2022", "2023")
    assert stats.kendalltau(*table.values()).statistic == pytest.approx(0.908, abs=0.001) and "flag (p)" in said
    assert len(table["2023"]) == 30


def test_a_list_of_codes_is_no_decimal():
    with pytest.raises(ValueError, match="'2,5' could be a list or 2.5"):
        read((CASES / "peaks.rdb").read_bytes(), "peak_cd")


@pytest.mark.parametrize("label", ["#2 Mill Rd", "#7B", "#A12"])
def test_a_label_that_begins_like_a_comment_is_kept(label):
    rows = [f"site,{line}\n" for line in BODY.split()]
    for place in (0, 3, 5):
        content = "name,a,b\n" + "".join(rows[:place] + [rows[place].replace("site", label)] + rows[place + 1 :])
        assert read(content, "a", "b") == ({"a": A, "b": B}, "")


@pytest.mark.parametrize("comment", ["#9.5,2", "# checked, 2020"])
def test_a_comment_with_numbers_is_named(comment):
    table, said = read(f"a,b\n{BODY}{comment}\n{BODY}")
    assert table["a"] == A * 2 and "comment with numbers in row 8" in said


@pytest.mark.parametrize("head", [2000, 12])
def test_two_tables_with_as_good_a_claim_need_a_choice(head, monkeypatch):
    monkeypatch.setattr(layout, "HEAD_ROWS", head)
    content = "a,b\n" + BODY * 3 + "\nc,d\n" + BODY * 5
    with pytest.raises(ValueError, match="18 rows from row 1, and one of 30 from row 21.*--start 1 or --start 21"):
        read(content)
    assert read(content, start=21) == ({"c": A * 5, "d": B * 5}, "") and list(read(content, start=1)[0]) == ["a", "b"]


def test_a_far_larger_table_is_the_one(tmp_path, capsys):
    content = "a,b\n" + BODY + "\nc,d\n" + BODY * 500
    table, said = read(content)
    assert len(table["c"]) == 3000 and "--start 1 reads the block of 6" in said
    (tmp_path / "two.csv").write_text(content)
    assert main(["fit", str(tmp_path / "two.csv"), "--start", "1", "--prior", "uniform", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["columns"] == ["a", "b"]


def test_a_quoted_cell_may_hold_lines_of_numbers():
    assert read('a,b,note\n1,2,"down:\n4, 7, 9"\n3,5,ok\n', "a", "b") == ({"a": [1, 3], "b": [2, 5]}, "")
