import pytest

from scripts.worked import building, observers, printed, theory


@pytest.mark.parametrize(
    "section", [observers, building, theory, printed], ids=lambda section: section.__name__
)
def test_the_published_figures_are_met(section):
    figures = list(section.figures())
    assert figures
    assert [str(figure) for figure in figures if figure.verdict != "met"] == []
