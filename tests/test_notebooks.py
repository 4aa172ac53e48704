"""What a fresh Jupyter kernel shows."""

import base64
import sys
from html.parser import HTMLParser
from pathlib import Path

import pytest
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import KernelManager

import jaxcopula as jc

NAME = "<b>x</b> $a_b$ & <script>"
SET_UP = f"""
import sys, warnings, numpy as np, jaxcopula as jc
warnings.simplefilter("ignore")
rows = np.random.default_rng(0).gumbel(size=(80, 3))
post = jc.fit({{{NAME!r}: rows[:, 0], "y": rows[:, :2].sum(1)}}, "gumbel", tails="gev", draws=20)
trend = jc.fit_margin(rows[:, 0], covariates={{"x": rows[:, 2]}}, draws=20)
vine = jc.load("tests/released/66ce652/vine.fit")
"""
ARGUMENTS = {"plot_return_levels": "1", "plot_quantiles": "1", "plot_contours": "duration='30D'"}


@pytest.fixture(scope="module")
def show():
    """It runs a cell, and returns what that displays, by media type."""
    manager = KernelManager(transport="ipc" if sys.platform != "win32" else "tcp")
    manager._kernel_spec = KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])
    manager.start_kernel(cwd=Path(__file__).parents[1])
    client = manager.client()
    client.start_channels()

    def run(cell):
        messages = []
        reply = client.execute_interactive(cell, output_hook=messages.append, timeout=200)["content"]
        assert reply["status"] == "ok", reply.get("evalue")
        return [one["content"]["data"] for one in messages if one["msg_type"] in ("execute_result", "display_data")]

    try:
        client.wait_for_ready(60)
        run(SET_UP)
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def plots(name, kind):
    found = [f"{name}.{plot}({ARGUMENTS.get(plot, '')})" for plot in dir(kind) if plot.startswith("plot")]
    return [cell.replace("post.plot_effects", "trend.plot_effects") for cell in found]


@pytest.mark.slow
@pytest.mark.parametrize("cell", [*plots("post", jc.Posterior), "vine.plot()", "vine.plot_pairs()"])
def test_every_plot_shows_once(show, cell):
    [shown] = show(cell)
    assert base64.b64decode(shown["image/png"]).startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["post", "post.summary()", "post.design_events([10, 50])"])
def test_names_stay_text_in_a_rich_display(show, cell):
    [shown] = show(cell)
    page = Page(shown["text/html"])
    assert "table" in page.tags and not page.tags & {"b", "script"} and "<b>x</b>" in page.text


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["vine", "post.quantile([0.5, 0.9], of=1)", "post.exceedance(1, 2)"])
def test_vines_and_answers_are_tables(show, cell):
    [shown] = show(cell)
    assert "table" in Page(shown["text/html"]).tags
