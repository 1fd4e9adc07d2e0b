"""The base of every record that users may write by hand."""

from pydantic import BaseModel, ConfigDict


class Model(BaseModel):
    """A frozen and hashable model that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )
