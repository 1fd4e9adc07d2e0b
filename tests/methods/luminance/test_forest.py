import numpy as np
import pytest
from pydantic import ValidationError

from skyimagerd.methods.luminance.forest import Forest


def test_trees_by_hand():
    forest = Forest(trees=("1<0.5 0<-2 1~0 3~0 10~4", "2~0"))
    mean, spread = forest.predict(np.array([[-3, 0.5], [0, 0], [-3, 0.6]]))
    assert mean.tolist() == [1.5, 2.5, 6]
    # The last has a variance of 16 between its two leaves, and of 16 / 2 within them.
    assert spread == pytest.approx([0.5, 0.5, 24**0.5])
    assert forest.predict(np.array([0.0, 0.0]))[0] == 2.5


@pytest.mark.parametrize(
    "tree", ["", "0<1 1~0", "1~0 1~0", "99<1 1~0 1~0", "-1<1 1~0 1~0", "nan~0", "oak", "1<2<3"]
)
def test_a_damaged_tree_is_refused(tree):
    with pytest.raises(ValidationError):
        Forest(trees=(tree,))
