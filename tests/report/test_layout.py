from itertools import combinations, pairwise

import numpy as np
import pytest

from plantest.report.layout import Box, Line, arrange


def cuts(box, left, right, top, bottom):
    return (
        left < box.x + box.width / 2
        and right > box.x - box.width / 2
        and top < box.y + box.height
        and bottom > box.y
    )


@pytest.mark.parametrize("seed", range(40))
def test_in_any_graph_lines_join_their_boxes_and_cross_none(seed):
    random = np.random.default_rng(seed)
    sizes = random.integers([90, 26], [220, 120], (random.integers(1, 21), 2)).tolist()
    boxes, lines = [Box(width, height, {}) for width, height in sizes], []
    for k, (a, b) in enumerate(random.integers(len(boxes), size=(random.integers(2 * len(boxes)), 2))):
        boxes[a].outlets[str(k)] = 30.0
        lines.append(Line(boxes[a], str(k), boxes[b]))
    arrange(boxes, lines)
    for a, b in combinations(boxes, 2):
        assert not cuts(a, b.x - b.width / 2, b.x + b.width / 2, b.y, b.y + b.height)
    for line in lines:
        (x0, y0), (x1, y1) = line.points[0], line.points[-1]
        assert (y0, y1) == (line.source.y + line.source.height, line.target.y)
        assert (
            abs(x0 - line.source.x) < line.source.width / 2
            and abs(x1 - line.target.x) < line.target.width / 2
        )
        for (x0, y0), (x1, y1) in pairwise(line.points):
            assert x0 == x1 or y0 == y1
            assert not any(cuts(box, *sorted([x0, x1]), *sorted([y0, y1])) for box in boxes)


def test_the_line_that_returns_is_the_recycle_whatever_the_order_of_the_boxes():
    column, mixer, feed = boxes = [Box(90, 40, {"outlet": 30.0}) for _ in range(3)]
    lines = [Line(column, "outlet", mixer), Line(mixer, "outlet", column), Line(feed, "outlet", mixer)]
    arrange(boxes, lines)
    assert [line.returns for line in lines] == [True, False, False]
