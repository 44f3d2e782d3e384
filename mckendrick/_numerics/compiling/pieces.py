"""A compiler for functions that only kernels call.

Numba optimises each function and makes machine code of it, and then does both again inside each of its callers. That
was over half of the first wait. A piece is instead left as it is, until the kernel that calls it is compiled.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler


class _Piece(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """There is no machine code to be told of its environment."""
        return SimpleNamespace(set_env=lambda *_: None)


class PieceCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self.state.library is None:
            self.state.library = _Piece(self.state.targetctx.codegen(), "piece")
