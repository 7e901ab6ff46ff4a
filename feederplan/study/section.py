"""What all tables of a study have in common."""

from typing import Annotated, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

Id: TypeAlias = int | str
Ids: TypeAlias = Literal["all"] | tuple[Id, ...]
Share: TypeAlias = Annotated[float, Field(ge=0, le=1)]
NotNegative: TypeAlias = Annotated[float, Field(ge=0)]
Price: TypeAlias = NotNegative
Positive: TypeAlias = Annotated[float, Field(gt=0)]
PowerFactor: TypeAlias = Annotated[float, Field(gt=0, le=1)]


class Section(BaseModel):
    """A table of the study. The docstring under a key is its entry in the study reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False
    )
