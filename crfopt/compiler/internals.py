"""All that crfopt takes from Numba's private parts. They save time, and none is needed.

Numba translates each function to LLVM's language and no further; machine.py does the rest. If any
part is missing or misbehaves, jit.py falls back to Numba's public interface.
"""

import copy
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import binding as llvm

from crfopt.compiler.arguments import read_words, write_result
from crfopt.compiler.deferred import cgutils, ir, numba, types
from crfopt.compiler.machine import Code, assemble

TESTED = ((0, 62), (0, 68))  # Numba's releases; any other has to pass a trial first

# No reference counts, whose atomic operations would dominate short calls; no wrappers.
_LEAN = {"_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
# Passes for what the kernels never hold: array expressions, closures, `with`, objects to free.
_IDLE = ("nopython_rewrites", "inline_closure_likes", "with_lifting", "ir_legalization")


def is_tested() -> bool:
    return TESTED[0] <= numba.version_info.short <= TESTED[1]


def guard_forks(own_lock: Any) -> None:
    """Make a fork wait for any compilation, whose locks the child would find held for ever."""
    held: list[Any] = []

    def acquire() -> None:
        module = sys.modules.get("numba.core.compiler_lock")
        for lock in filter(None, (own_lock, getattr(module, "global_compiler_lock", None))):
            lock.acquire()
            held.append(lock)

    def release() -> None:
        for lock in [held.pop() for _ in range(len(held))]:
            lock.release()

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=acquire, after_in_parent=release, after_in_child=release)


class Internals:
    """Creating one fails if a part is gone."""

    def __init__(self) -> None:
        from numba.core import callconv, cpu, registry

        _require(cpu.CPUTargetOptions, " ".join(_LEAN))
        _require(cpu.CPUContext, "get_executable subtarget declare_function create_module")
        _require(callconv.CPUCallConv, "call_function")
        self._pipeline = _translating_compiler()
        registry.cpu_target.target_context.refresh()  # which makes Numba's own symbols known

    def dispatcher(self, function: Callable[..., Any], **options: Any) -> Any:
        """What compiled code calls. It has no machine code of its own, so Python must not."""
        return numba.njit(**_LEAN, pipeline_class=self._pipeline, **options)(function)

    def entry_point(self, dispatcher: Any, kinds: Any) -> Code:
        """The C function `length(words, result)`, for arguments of the tuple type `kinds`.

        It returns 0; or the length of a pickled exception, whose address is then the result.
        """
        word, pointer = ir.IntType(64), ir.IntType(8).as_pointer()
        entry = _Entry(dispatcher, tuple(kinds), word, [pointer, pointer])
        context, builder, (words, result) = entry.context, entry.builder, entry.function.args
        status, value = entry.call(
            cgutils.unpack_tuple(builder, read_words(context, builder, kinds, words))
        )
        with cgutils.if_unlikely(builder, status.is_error):
            exception = builder.load(status.excinfoptr)
            builder.store(
                builder.extract_value(exception, 0), builder.bitcast(result, pointer.as_pointer())
            )
            builder.ret(builder.zext(builder.extract_value(exception, 1), word))
        letters = write_result(context, builder, entry.result_type, value, result)
        builder.ret(word(0))
        return entry.assemble()._replace(result=letters)

    def c_function(self, dispatcher: Any, signature: Any) -> Code:
        """A C function of pointers and numbers that returns a double; NaN if it raises."""
        from numba.core.registry import cpu_target

        arguments = [cpu_target.target_context.get_value_type(kind) for kind in signature.args]
        entry = _Entry(dispatcher, signature.args, ir.DoubleType(), arguments)
        context, builder = entry.context, entry.builder
        status, value = entry.call(entry.function.args)
        with cgutils.if_unlikely(builder, status.is_error):
            if numba.config.BOUNDSCHECK:
                api = context.get_python_api(builder)
                held = api.gil_ensure()
                context.call_conv.raise_error(builder, api, status)
                api.err_write_unraisable(api.get_null_object())
                api.gil_release(held)
            builder.ret(ir.DoubleType()(float("nan")))
        builder.ret(context.cast(builder, value, entry.result_type, types.float64))
        return entry.assemble()


class _Entry:
    """A C function that is being written around a dispatcher's code for some types."""

    def __init__(self, dispatcher: Any, kinds: tuple[Any, ...], result: Any, arguments: Any):
        dispatcher.compile(kinds)
        self._inside = dispatcher.overloads[kinds]
        self.context, self.result_type = self._inside.target_context, self._inside.fndesc.restype
        name = f"{dispatcher.__name__}_{os.urandom(8).hex()}"  # profilers show it
        module = self.context.create_module(name)
        self.function = ir.Function(module, ir.FunctionType(result, arguments), name)
        self.builder = ir.IRBuilder(self.function.append_basic_block())

    def call(self, values: Any) -> tuple[Any, Any]:
        described = self._inside.fndesc
        callee = self.context.declare_function(self.function.module, described)
        return self.context.call_conv.call_function(
            self.builder, callee, described.restype, described.argtypes, values
        )

    def assemble(self) -> Code:
        own = llvm.parse_assembly(str(self.function.module))
        return assemble(self.function.name, [own, *_modules(self._inside.library, set())])


def _require(owner: type, members: str) -> None:
    for member in members.split():
        getattr(owner, member)


def _modules(library: Any, seen: set[Any]) -> Iterator[Any]:
    """Copies of a library's modules, and of those that it calls."""
    if library in seen:
        return
    seen.add(library)
    if hasattr(library, "translations"):
        yield from (module.clone() for module in library.translations)
        for callee in library._linking_libraries:
            yield from _modules(callee, seen)
    else:
        yield library._get_module_for_linking().clone()


def _remembering(context: Any, signatures: dict[Any, Any]) -> Any:
    """A typing context that resolves each built-in once. Numba tries every overload each time."""

    def resolve(function: Any, arguments: Any, keywords: Any) -> Any:
        are_types = all(isinstance(each, types.Type) for each in (function, *arguments))
        if keywords or not are_types or isinstance(function, types.Dispatcher):
            return context.resolve_function_type(function, arguments, keywords)
        if (key := (function, *arguments)) not in signatures:
            signatures[key] = context.resolve_function_type(function, arguments, keywords)
        return signatures[key]

    twin = copy.copy(context)
    twin.resolve_function_type = resolve
    return twin


def _translating_compiler() -> Any:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    _require(JITCodeLibrary, "add_ir_module _ensure_finalized _get_module_for_linking")

    class Translation(JITCodeLibrary):
        """A function as Numba wrote it. Numba would optimise it again at every level of calls."""

        def __init__(self, codegen: Any, name: str) -> None:
            super().__init__(codegen, name)
            self.translations: list[Any] = []

        def add_ir_module(self, module: Any) -> None:
            self.translations.append(llvm.parse_assembly(cgutils.normalize_ir_text(str(module))))

        def finalize(self) -> None:
            self._finalized = True

    signatures: dict[Any, Any] = {}

    class TranslatingCompiler(Compiler):
        def define_pipelines(self) -> Any:
            state = self.state
            state.library = Translation(state.targetctx.codegen(), state.func_id.func_qualname)
            # A dispatcher knows each of its forms by a built-in function, which is never called.
            state.targetctx = state.targetctx.subtarget(get_executable=lambda *_: [].clear)
            state.typingctx = _remembering(state.typingctx, signatures)
            (pipeline,) = super().define_pipelines()
            pipeline.passes[:] = [each for each in pipeline.passes if each[0].name() not in _IDLE]
            return [pipeline]

    return TranslatingCompiler
