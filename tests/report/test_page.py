import matplotlib
import pandas as pd

from plantest.report.page import Page

ODD = r"<b>$\frac{$ & 温度</b>"


def test_text_stays_text_in_every_kind_of_block(tmp_path, browse):
    settings = matplotlib.rcParams.copy()
    page = Page(ODD, ODD)
    page.verdict("good", ODD, [ODD])
    page.section(ODD, ODD)
    page.heading(ODD)
    page.items([ODD])
    page.table(pd.DataFrame({ODD: [1234.5, 0.25, None]}, pd.Index([ODD, "b", "c"], name="name")), most=2)
    page.legend({ODD: ("line", "red")})
    with page.plot(ODD, ODD, ODD, size=(7, 2)) as axes:
        axes.bar([ODD], [1])
    page.write(tmp_path / "new" / "page.html")

    shown = browse(tmp_path / "new" / "page.html")
    assert shown.title() == ODD
    assert shown.inner_text("body").count(ODD) == 12
    assert shown.locator("td").all_inner_texts() == [ODD, "1,234", "b", "0.25"]
    assert "The first 2 of 3 rows." in shown.inner_text("body")
    assert shown.locator("img").bounding_box()["width"] == 7 * 96
    assert matplotlib.rcParams.copy() == settings
