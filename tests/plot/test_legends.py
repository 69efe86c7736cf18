"""What the legend of a mesh names."""

import numpy as np

from fracpar.mesh.arrays import LINE, TRIANGLE, Block, RawMesh
from fracpar.mesh.tags import FIRST_OWN_TAG
from fracpar.plot.mesh import mesh_figure


def test_tags_that_a_case_added_are_not_shown():
    tags = {3: [0, 1], FIRST_OWN_TAG: [0, 1], FIRST_OWN_TAG + 5: [1, 2]}
    blocks = [Block(TRIANGLE, np.array([[0, 1, 2]]), np.array([0]))]
    blocks += [Block(LINE, np.array([ends]), np.array([tag])) for tag, ends in tags.items()]
    raw = RawMesh(np.array([[0.0, 0], [1, 0], [0, 1]]), blocks, [(1, FIRST_OWN_TAG + 5, "inlet")])
    figure = mesh_figure(raw)
    (legend,) = figure.legends or [figure.axes[0].get_legend()]
    assert [text.get_text() for text in legend.get_texts()] == ["boundary 3", "inlet"]
