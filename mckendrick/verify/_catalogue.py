"""Read-only collections by name."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

from .._storable import Storable

T = TypeVar("T")


class Catalogue(Storable, Mapping[str, T]):
    """A mapping whose items are also attributes. Each is made on first use, so that importing solves nothing."""

    def __init__(self, makers: Mapping[str, Callable[[], T]]) -> None:
        self._makers = makers
        self._made: dict[str, T] = {}

    def __getitem__(self, name: str) -> T:
        if name not in self._makers:
            raise KeyError(f"{name!r} is not one of {', '.join(self)}")
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]

    def __getattr__(self, name: str) -> T:
        if name.startswith("_") or name not in self._makers:
            raise AttributeError(name)
        return self[name]

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        return f"Catalogue({', '.join(self)})"
