"""Array types of the physics functions."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
# A function that takes this works on one number and on arrays alike.
Values = Any
