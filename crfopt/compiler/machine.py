"""LLVM's part: from modules to machine code for this processor, and from that to an address."""

import functools
import os
from collections.abc import Iterable
from typing import Any, NamedTuple

import llvmlite
from llvmlite import binding as llvm

_CLEAN_UP = (
    "global_dead_code_eliminate",
    "simplify_cfg",
    "sroa",
    "instruction_combine",
    "dead_arg_elimination",
    "ipsccp",
    "simplify_cfg",
)
_IRRELEVANT = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")


class Code(NamedTuple):
    """A compiled function, which needs no Numba to run."""

    name: str  # of its one symbol
    object_file: bytes
    imports: tuple[str, ...]  # the symbols that it takes from the process
    result: str = ""  # a letter of `struct` for each number that it returns
    portable: bool = True  # it holds no address, so other processes can use it


@functools.cache
def processor() -> tuple[str, str]:
    """The name and the features of the processor to compile for, as Numba's variables choose."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and name != "generic":
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on every system
            features = ""
    return name or llvm.get_host_cpu_name(), features or ""


def build_settings() -> object:
    """All that machine code depends on, but for the source and the types."""
    names = (name for name in os.environ if name.startswith("NUMBA_") and name not in _IRRELEVANT)
    chosen = [(name, os.environ[name]) for name in sorted(names)]
    return llvm.get_process_triple(), processor(), llvmlite.__version__, chosen


def _new_target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, (name, features) = llvm.Target.from_triple(llvm.get_process_triple()), processor()
    relocation = "static" if target.name.startswith("x86") else "default"
    relocation = "pic" if target.name.startswith("ppc") else relocation
    return target.create_target_machine(name, features, 2, relocation, "jitdefault", jit=True)


_target_machine = functools.cache(_new_target_machine)


def assemble(name: str, modules: Iterable[Any]) -> Code:
    """Link modules, and optimise what the function `name` needs of them, once and as a whole."""
    whole, *others = modules
    for module in others:
        whole.link_in(module)
    whole.verify()
    # Numba passes a tuple as all its arrays' fields, hundreds of them, and few are ever read.
    _set_linkage(whole, name, "internal")
    _run(whole, _CLEAN_UP)
    # LLVM would inline any internal function that has one caller, and then optimise it again.
    _set_linkage(whole, name, "linkonce_odr")
    _run(whole, None)
    _set_linkage(whole, name, "internal")
    values = [*whole.functions, *whole.global_variables]
    imports = [each.name for each in values if each.is_declaration and each.name[:5] != "llvm."]
    portable = not any(each.name.startswith("numba.dynamic.globals") for each in values)
    return Code(name, _target_machine().emit_object(whole), tuple(imports), portable=portable)


def _set_linkage(module: Any, entry: str, linkage: str) -> None:
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != entry:
            value.linkage = linkage if value.is_function else "internal"


def _run(module: Any, passes: Iterable[str] | None) -> None:
    """Some of LLVM's passes, or all the usual ones. Unrolling gains the kernels nothing."""
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    tuning.loop_unrolling = tuning.loop_interleaving = False
    builder = llvm.create_pass_builder(_target_machine(), tuning)
    manager = llvm.create_new_module_pass_manager() if passes else builder.getModulePassManager()
    for each in passes or ():
        getattr(manager, f"add_{each}_pass")()
    manager.run(module, builder)


@functools.cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _new_target_machine())


def lacks_imports(code: Code) -> bool:
    _engine()  # which makes the process's own symbols known
    return not all(map(llvm.address_of_symbol, code.imports))


def load(code: Code) -> int:
    """The function's address, which holds for the life of the process."""
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    _engine().finalize_object()
    return _engine().get_function_address(code.name)
