"""Compilers that optimise each instruction once.

Numba optimises a function three times and makes machine code of it, and then does it all again inside each of its
callers. That was most of the first wait. A piece is instead only tidied, until the kernel that calls it is compiled.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler


class _Once(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = binding.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_simplify_cfg_pass()
                passes.add_instruction_combine_pass()
                passes.add_refprune_pass()
                passes.run(function, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(opt=2)
        passes.run(self._final_module, builder)


# Versions of Numba that have LLVM's older pass manager keep their own passes.
_Kernel: Any = _Once if hasattr(codegen.CPUCodegen, "_pass_builder") else codegen.JITCodeLibrary


class _Piece(_Kernel):  # type: ignore[misc]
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


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self.state.library is None:
            self.state.library = _Kernel(self.state.targetctx.codegen(), "kernel")
            self.state.library.enable_object_caching()


class PieceCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self.state.library is None:
            self.state.library = _Piece(self.state.targetctx.codegen(), "piece")
