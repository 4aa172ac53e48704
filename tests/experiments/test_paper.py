import csv
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from experiments.__main__ import main

COMMITTED = Path(__file__).parents[2] / "docs" / "figures" / "paper"


def read(folder, number, **labels):
    rows = csv.DictReader((folder / f"figure{number}.csv").read_text().splitlines())
    return [row for row in rows if labels.items() <= row.items()]


def quick(number, folder, **labels):
    main([str(number), "--out", str(folder), "--quick"])
    assert imread(folder / f"figure{number}.png").std() > 0.05
    return read(folder, number, **labels)


def test_ball_probability(tmp_path):
    last = quick(1, tmp_path, prior="uniform")[-1]
    assert abs(float(last["mean"]) - 0.0026994) < 4 * float(last["se"]) < 0.001


@pytest.mark.parametrize(("prior", "mean", "quantile"), [("uniform", 0.676, 0.912), ("jeffreys", 0.864, 1.158)])
def test_radius(tmp_path, prior, mean, quantile):
    rows = quick(2, tmp_path, prior=prior)
    assert [float(rows[0][name]) for name in ("mean_radius", "quantile_95")] == pytest.approx(
        [mean, quantile], abs=0.02
    )
    density, radius = ([float(row[name]) for row in rows] for name in ("density", "radius"))
    assert np.trapezoid(density, radius) == pytest.approx(0.95, abs=0.02)


def test_diamond_is_the_cross_turned_half_way(tmp_path):
    rows = quick(3, tmp_path)
    cross, diamond = (np.reshape([float(row[name]) for row in rows], (40, 40)) for name in ("cross", "diamond"))
    np.testing.assert_allclose(np.roll(cross, 20, axis=0), diamond, rtol=1e-5)
    assert cross.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_mise_figure_resumes_and_matches_the_full_run(tmp_path):
    rows = quick(6, tmp_path)
    assert len(rows) == 3 * 3 * 2 * 5
    for row in rows:
        (full,) = read(COMMITTED, 6, **{name: row[name] for name in ("model", "parameter", "n", "estimator")})
        se = float(full["se"]) * np.sqrt(1000 / 41)
        assert abs(float(row["mise"]) / (1 + float(row["noise"])) - float(full["mise"])) < 5 * se
    written = {path: path.stat().st_mtime_ns for path in (tmp_path / "checkpoints").iterdir()}
    assert quick(6, tmp_path) == rows
    assert written == {path: path.stat().st_mtime_ns for path in (tmp_path / "checkpoints").iterdir()}


@pytest.mark.parametrize(
    ("number", "model", "parameter", "n", "reference"),
    [
        # jeffreys, uniform, mle, deheuvels, kernel: independent code, 1,500 samples
        (4, "gaussian", "0.0", "30", [2.410e-4, 1.269e-4, 7.388e-4, 8.828e-4, 3.037e-4]),
        (4, "clayton", "2.0", "30", [1.057e-3, 1.716e-3, 4.131e-4, 5.090e-4, 4.295e-4]),
        (5, "gumbel", "3.0", "100", [3.573e-4, 7.347e-4, 9.218e-5, 8.390e-5, 2.085e-4]),
        (5, "diamond", "1.0", "100", [1.160e-4, 1.418e-4, 1.030e-4, 2.937e-4, 2.654e-4]),
        (6, "gaussian", "0.5", "30", [5.955e-4, 8.373e-4, 5.278e-4, 6.894e-4, 3.596e-4]),
        (6, "cross", "0.5", "100", [1.519e-4, 1.170e-4, 2.074e-4, 2.842e-4, 1.177e-4]),
    ],
)
def test_committed_tables_agree_with_reference_values(number, model, parameter, n, reference):
    rows = read(COMMITTED, number, model=model, parameter=parameter, n=n)
    for row, value in zip(rows, reference, strict=True):
        assert abs(float(row["mise"]) - value) < 4 * float(row["se"]) * np.sqrt(1 + 1000 / 1500)


def test_committed_tables_are_full_size_with_little_noise():
    rows = [row for number in (4, 5, 6) for row in read(COMMITTED, number)]
    assert len(rows) == 3 * 6 * 11 * 5
    assert max(float(row["noise"]) for row in rows) < 0.01


def test_refuses_an_output_path_that_is_a_file(tmp_path, capsys):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit):
        main(["3", "--out", str(tmp_path / "file")])
    assert "cannot create" in capsys.readouterr().err
