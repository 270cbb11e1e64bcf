"""Have LLVM turn instructions into machine code for this processor, and load that."""

import contextlib
import functools
from typing import Any

import llvmlite
from llvmlite import binding

ENTRY = "kernel"  # the name of the one function in a module

_engines: list[Any] = []  # which hold the code, for as long as the process lives


@functools.cache
def _processor() -> tuple[str, str, str]:
    """Return this processor's kind, name and features."""
    features = ""
    with contextlib.suppress(RuntimeError):  # not every system tells them
        features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def compiler() -> tuple[str, ...]:
    """Return all that machine code depends on, besides its instructions."""
    return llvmlite.__version__, *_processor()


def _machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, name, features = _processor()
    target = binding.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=2, reloc=relocation, jit=True)


def compile_module(module: str, *, vectorise: bool) -> bytes:
    """Optimise a module of instructions, and return an object file.

    Loops over packs are slower if LLVM unrolls or vectorises them, and compile in twice the time.
    """
    machine = _machine()
    target = f'target triple = "{machine.triple}"\ntarget datalayout = "{machine.target_data}"\n'
    parsed = binding.parse_assembly(target + module)
    parsed.verify()
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = vectorise
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(parsed, passes)
    return bytes(machine.emit_object(parsed))


def load_code(object_file: bytes) -> int:
    """Load an object file, and return the address of its `ENTRY`."""
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(ENTRY))
