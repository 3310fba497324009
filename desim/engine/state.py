"""The register of everything that changes during a replication."""

from typing import Any, TypeVar

import numpy as np

Array = TypeVar("Array", bound=np.ndarray)
Record = TypeVar("Record")


class State:
    """Whatever is kept here gets its first value back at the start of each replication."""

    def __init__(self) -> None:
        self._arrays: list[tuple[np.ndarray, np.ndarray]] = []
        self._lists: list[tuple[list[Any], list[Any]]] = []
        self._records: list[tuple[dict[str, Any], dict[str, Any]]] = []

    def array(self, values: Array) -> Array:
        self._arrays.append((values, values.copy()))
        return values

    def list(self, values: list[Record]) -> list[Record]:
        """The items must be immutable."""
        self._lists.append((values, values.copy()))
        return values

    def record(self, record: Record) -> Record:
        """An object whose attributes are immutable values."""
        self._records.append((vars(record), vars(record).copy()))
        return record

    def reset(self) -> None:
        for array, first_array in self._arrays:
            array[...] = first_array
        for values, first_values in self._lists:
            values[:] = first_values
        for attributes, first_attributes in self._records:
            attributes.update(first_attributes)
