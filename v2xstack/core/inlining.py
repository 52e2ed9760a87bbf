"""Compiling a kernel no further than its callers need.

numba optimises each function with all its callees, and makes machine code of it. A kernel is only ever inlined, so
both can wait for the outermost function. That reaches into numba, so it is done only for releases known to suit.
"""

import types
from typing import Any

import numba
from numba.core import codegen, compiler

_NEWEST_KNOWN = (0, 68)


class _Part(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code for others to link."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """A function's environment is for Python's calls, which a kernel gets none of."""
        return types.SimpleNamespace(set_env=lambda _name, _environment: None) if self._finalized else self._codegen


class _PartCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Part(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


KERNEL_COMPILER = _PartCompiler if numba.version_info.short <= _NEWEST_KNOWN else compiler.Compiler
