"""Compile each kernel once, and no more of it than is needed.

Plain Numba copies all of a kernel's callees into it, and optimises and translates them again. It also gives every
kernel wrappers for Python and for C. Here a large callee is called by its symbol, and the wrapper for Python is made
when Python first calls. This takes Numba's private interfaces: `jit` does without this module where they are missing.
"""

import copy
import re
from typing import Any, NamedTuple
from weakref import WeakSet

import llvmlite.binding as llvm
from numba.core import cgutils, compiler
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUContext
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from plantest.numerics.kernel_cache import KernelCache
from plantest.numerics.kernel_key import code_key, digest, types_key

MOST_INLINED = 150  # instructions; LLVM inlines no function that is much longer
PRIVATE = {
    CPUDispatcher: "add_overload _compile_for_args _insert",
    JITCodeLibrary: "add_linking_library add_llvm_module enable_object_caching _optimize_functions",
    JITCPUCodegen: "_pass_builder _module_pass_manager",
    CPUContext: "create_cpython_wrapper get_executable push_code_library subtarget",
    Environment: "from_fndesc",
    llvm.FunctionPassManager: "add_sroa_pass add_simplify_cfg_pass add_instruction_combine_pass add_refprune_pass",
}
if missing := [
    name for owner, names in PRIVATE.items() for name in names.split() if not hasattr(owner, name)
]:
    raise ImportError(f"This Numba lacks {missing}.")


class Compiled(NamedTuple):
    """A kernel that this process has machine code for."""

    key: str
    types: tuple
    library: Any
    declaration: str  # in LLVM's language, with what the optimiser knows of it; empty if it is small


_Dispatcher: Any = CPUDispatcher  # whose type hints lack its private parts
_kernels: WeakSet["Kernel"] = WeakSet()
_symbols: dict[str, Compiled] = {}


class Kernel(_Dispatcher):
    """A dispatcher whose overloads serve other kernels. Python calls them through separate wrappers."""

    def __init__(self, function: Any, variables: dict[str, Any], options: dict[str, Any]) -> None:
        bare = {**options, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, variables, bare, pipeline_class=_Compiler)
        self._cache = _LinkedCache(function, f"linked {options}")
        self._wrappers = _LinkedCache(function, f"wrapper {options}")
        self._entries: dict[tuple, Any] = {}
        _kernels.add(self)

    def add_overload(self, cres: Any) -> None:
        """Offer a compiled kernel to other kernels, but not yet to Python."""
        types, library = tuple(cres.signature.args), cres.library
        self.overloads[types] = cres
        if not hasattr(library, "declaration"):
            library.declaration = _declaration(library.get_function(cres.fndesc.mangled_name))
        _symbols[cres.fndesc.mangled_name] = Compiled(
            code_key(self.py_func), types, library, library.declaration
        )

    def _compile_for_args(self, *args: Any, **named: Any) -> Any:
        with global_compiler_lock:
            bare = super()._compile_for_args(*args, **named)
            types, cres = next(item for item in self.overloads.items() if item[1].entry_point is bare)
            if types not in self._entries:
                if not (wrapper := self._wrappers.load_overload(types, self.targetctx)):
                    wrapper = self._wrapped(cres)
                    self._wrappers.save_overload(types, wrapper)
                self._entries[types] = wrapper
                self._insert([kind._code for kind in types], wrapper.entry_point, False)  # third party
            return self._entries[types].entry_point

    def _wrapped(self, cres: Any) -> Any:
        self.targetctx.refresh()
        described = copy.copy(cres.fndesc)
        described.env_name += "wrapper"  # it has constants that the kernel's cached environment lacks
        environment = Environment.from_fndesc(described)
        counted = self.targetoptions["_nrt"]
        context = self.targetctx.subtarget(enable_nrt=counted, fndesc=described, environment=environment)
        library = _Library(context.codegen(), described.qualname)
        with context.push_code_library(library):
            context.create_cpython_wrapper(library, described, environment, None)
        library.add_linking_library(rtsys.library)
        entry = context.get_executable(library, described, environment)
        return cres._replace(library=library, fndesc=described, environment=environment, entry_point=entry)


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        # Numba numbers its symbols as they come, but a cached caller must find its callee in any process.
        key = code_key(state.func_id.func) + types_key(state.args)
        state.func_id.unique_id = int(digest(key)[:15], 16)
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _Library(JITCodeLibrary):
    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.enable_object_caching()
        self.declared: set[str] = set()

    def add_linking_library(self, library: Any) -> None:
        large = [
            symbol for symbol, known in _symbols.items() if known.library is library and known.declaration
        ]
        self.declared.update(large)
        if not large:
            super().add_linking_library(library)

    def add_ir_module(self, ir_module: Any) -> None:
        text = str(ir_module)
        for symbol in self.declared & ir_module.globals.keys():
            text = text.replace(str(ir_module.globals[symbol]), _symbols[symbol].declaration)
        module = llvm.parse_assembly(cgutils.normalize_ir_text(text))
        module.verify()
        self.add_llvm_module(module)

    def _optimize_functions(self, ll_module: Any) -> None:
        """Only tidy up, so that needless reference counts can be seen and removed. Numba runs all of -O3 here too."""
        ll_module.data_layout = self._codegen._data_layout
        for function in ll_module.functions:
            if not function.is_declaration:
                passes = llvm.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_simplify_cfg_pass()
                passes.add_instruction_combine_pass()
                passes.add_simplify_cfg_pass()
                passes.add_refprune_pass()
                passes.run(function, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _LinkedCache(KernelCache):
    """A kernel is kept with a list of the kernels that it calls by symbol, which are loaded before it."""

    def reduced(self, cres: Any) -> Any:
        called = [f.name for f in cres.library._final_module.functions if f.is_declaration]
        callees = [(symbol, *_symbols[symbol][:2]) for symbol in called if symbol in _symbols]
        return callees, getattr(cres.library, "declaration", None), super().reduced(cres)

    def rebuilt(self, reduced: Any, context: Any) -> Any:
        callees, declaration, rest = reduced
        for symbol, key, types in callees:
            for kernel in list(_kernels):
                if symbol not in _symbols and kernel.__name__ in symbol and code_key(kernel.py_func) == key:
                    kernel.compile(types)
            if symbol not in _symbols:
                return None
        cres = super().rebuilt(rest, context)
        cres.library.declaration = declaration
        return cres


def _declaration(function: Any) -> str:
    """An optimised function's declaration, if it is too large to be inlined."""
    text = str(function)
    head = re.search(r"^(?:; Function Attrs: (.*)\n)?define (.*\))[^)\n]*\{$", text, re.MULTILINE)
    is_large = text.count("\n  ") > MOST_INLINED
    return f"declare {head[2]} {head[1] or ''}\n" if head and is_large else ""
