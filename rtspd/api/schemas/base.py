"""What the schemas have in common."""

from pydantic import BaseModel, ConfigDict


class Answer(BaseModel):
    """The body of a response. Later releases may add fields."""

    model_config = ConfigDict(use_attribute_docstrings=True, from_attributes=True)
