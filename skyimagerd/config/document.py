"""Reads a YAML file into a model, with errors that name the file, the line and the cause."""

from pathlib import Path
from typing import TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from skyimagerd.errors import InputError
from skyimagerd.text import decode

M = TypeVar("M", bound=BaseModel)


def read_document(path: Path, model: type[M]) -> M:
    try:
        content = yaml.safe_load(decode(path.read_bytes()))
        return model.model_validate(content, context={"folder": path.resolve().parent})
    except (OSError, UnicodeError, yaml.YAMLError, ValidationError) as error:
        raise InputError(f"{path}: {error}") from None
