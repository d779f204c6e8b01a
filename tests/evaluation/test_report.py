import random
import re
import statistics
from html.parser import HTMLParser
from pathlib import Path

import pytest

import crfopt
from crfopt.evaluation.report import page
from tests.support.commands import SAMPLE, assert_refused
from tests.support.tasks import toy_rows


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source, self.tags, self.text = Path(path).read_text("utf-8"), [], ""
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def having(self, tag):
        return [attributes for name, attributes in self.tags if name == tag]


def test_the_page_fetches_nothing_and_users_text_stays_text(cli, tmp_path):
    word, label = '</p><script>alert("{{7*7}}")</script>&amp;', 'B-"><img/src=x>'
    (tmp_path / "out.txt").write_text(f"{word}\tO\tO\n{word}\t{label}\tB-X\n{word}\tO\t{label}\n")
    assert cli("eval", "--predictions", "out.txt", "--report", "r.html").status == 0
    found = Page("r.html")
    assert word in found.text and label[2:] in found.text
    assert len(found.having("script")) == 1 and not found.having("img")
    assert not any({"src", "href"} & own.keys() for _, own in found.tags)
    assert not re.search(r"https?:|url\(|@import", found.source)


def test_errors_come_surest_first_by_the_model_s_marginals(cli):
    X, y = crfopt.read_conll(SAMPLE / "test.txt")
    crf = crfopt.CRF("basic").fit(*crfopt.read_conll(SAMPLE / "train.txt"))
    crf.save("model.crf")
    predicted, marginals = crf.predict(X), crf.predict_marginals(X)
    assert cli("eval", "model.crf", SAMPLE / "test.txt", "--report", "r.html").status == 0
    listed = re.findall(r"([\d.]+)% sure\s*sentence (\d+)", Page("r.html").text)
    assert {int(s) - 1 for _, s in listed} == {s for s in range(len(y)) if y[s] != predicted[s]}
    assert listed == sorted(listed, key=lambda each: -float(each[0]))
    for share, number in listed:
        own = map(dict.get, marginals[int(number) - 1], predicted[int(number) - 1])
        assert min(abs(100 * each - float(share)) for each in own) < 0.051


def test_cross_validation_puts_a_slip_first_and_plots_a_curve(tmp_path):
    X, y = toy_rows(120)
    y[76] = ["O"] * len(y[76])
    found = crfopt.cross_validate(X, y, folds=2, report=tmp_path / "r.html")
    html = Page(tmp_path / "r.html")
    assert re.search(r"sure\s*sentence (\d+)", html.text)[1] == "77"
    scores = re.findall(r'class="score"[^>]*>([\d.]+)<', html.source)
    assert scores[3] == f"{statistics.mean(100 * fold.f1 for fold in found.folds):.1f}"
    heights = [float(circle["cy"]) for circle in html.having("circle")]
    assert float(scores[0]) < float(scores[3]) and heights[0] > heights[3]


@pytest.mark.parametrize("prefix", ["B-", ""])
def test_many_errors_and_types_leave_the_page_bounded(prefix, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_MOST_LISTED", 20)
    rng, labels = random.Random(0), [f"{prefix}t{n}" for n in range(40)]
    rows = [f"w {labels[0]} {labels[1]}\n\n"] * 900
    rows += [f"w {rng.choice(labels)} {rng.choice(labels)}\n\n" for _ in range(100)]
    (tmp_path / "out.txt").write_text("".join(rows))
    assert cli("eval", "--predictions", "out.txt", "--report", "r.html").status == 0
    found = Page("r.html")
    cells = {button["data-place"] for button in found.having("button") if "data-place" in button}
    assert cells == {place for row in found.having("li") for place in row["data-places"].split()}
    assert len(found.having("li")) <= 120 and "are left out" in found.text


@pytest.mark.parametrize("y", [[["B-X"], ["B-X"]], [["B-X"], ["O"]], [["A"], ["C"]]])
def test_the_least_data_gets_a_page(y, tmp_path):
    crfopt.cross_validate([["a"], ["\ud7a3"]], y, report=tmp_path / "r.html")
    assert len(Page(tmp_path / "r.html").having("li")) == 2 * (y[0] != y[1])


def test_a_report_replaces_only_a_report(cli, tmp_path):
    (tmp_path / "out.txt").write_text("a B-X O\n")
    (tmp_path / "mine.html").write_text("<!doctype html><p>mine")
    command = "eval", "--predictions", "out.txt", "--report"
    assert_refused(cli(*command, "out.txt"), "also reads")
    assert_refused(cli(*command, "mine.html"), "--force")
    assert cli(*command, "mine.html", "--force").status == cli(*command, "mine.html").status == 0
