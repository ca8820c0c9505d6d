"""The base of every route's query."""

from pydantic import ConfigDict

from assimilo_core.fields import Spec


class Options(Spec):
    # FastAPI takes a query's descriptions from its fields, not from its schema.
    model_config = ConfigDict(use_attribute_docstrings=True)
