"""Kernels in installs upgraded, damaged, read-only or on an older processor, compiled in any order."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.compute.jit import fast_kernel, kernel
from swipt_phy.compute.simd import flat

ROOT = Path(__file__).parents[2]
PROBE = "from swipt_phy.blocks.outer import outer; print(outer())"


def python(code, folder, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(command, cwd=folder, env=inherited | environment, text=True).strip()


@pytest.mark.slow
def test_a_changed_callee_renews_the_cache(blocks, tmp_path):
    assert python(PROBE, tmp_path) == "16"
    assert list(blocks.rglob("outer*.nbi"))
    assert not list(blocks.rglob("inner*.nbi"))
    (blocks / "inner.py").write_text((blocks / "inner.py").read_text().replace("16", "17"))
    assert python(PROBE, tmp_path) == "17"
    assert len(list(blocks.rglob("outer*.nbi"))) == len(list(blocks.rglob("outer*.nbc"))) == 1


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written(blocks, tmp_path):
    # A file where each cache folder belongs stops even root, whom permissions would not.
    blocker = blocks / "__pycache__"
    blocker.touch()
    assert python(PROBE, tmp_path, HOME=str(blocker), XDG_CACHE_HOME=str(blocker)) == "16"
    assert not list(tmp_path.rglob("*.nbi"))


# Every kind of hand-written vector code: the FFT, the demapper, the encoder and the decoder.
CODED_OFDM = """
import json, numpy as np
from swipt_phy import kernels
from swipt_phy.dsp.demap import soft_bits
from swipt_phy.fec import TransportCode
rng, code = np.random.default_rng(0), TransportCode(4, 0.5, 1024, 7)
payload = rng.integers(0, 256, code.payload_bytes, np.uint8)
sent = kernels.qam_modulate(code.encode(payload), 4)
grid = kernels.ofdm_demodulate(kernels.ofdm_modulate(sent.reshape(4, 256), 16), 256, 16)
kernels.NoiseSource(rng).add(grid, 0.1)
decoded, block_ok = code.decode(soft_bits(grid.ravel(), 4, 0.1))
assert block_ok.all() and (decoded == payload).all()
values = grid.view(np.float32).tolist()
"""


@pytest.mark.slow
def test_a_processor_without_avx2_gives_the_same_result(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    older = json.loads(python(CODED_OFDM + "print(json.dumps(values))", ROOT, **generic))
    exec(CODED_OFDM, here := {})
    np.testing.assert_allclose(older, here["values"], rtol=0, atol=1e-5)


def fresh(decorator, source, **names):
    """Return the kernel `f`. Having no file, it is never taken from a cache."""
    exec(source, names)
    return decorator(names["f"])


def machine_code(function, *arguments):
    function(*arguments)
    [text] = function.inspect_llvm().values()
    return text


def reorders(text):
    return {"reassoc" in line for line in text.splitlines() if "= fmul" in line}


@pytest.mark.slow
@pytest.mark.parametrize("product", ["x[0] * x[1]", "x.prod()"])
def test_a_complex_product_rounds_as_its_own_kernel_says(product):
    for decorator in (fast_kernel, kernel):
        text = machine_code(fresh(decorator, f"def f(x): return {product}"), np.ones(2, np.complex64))
        assert reorders(text) == {decorator is fast_kernel}


def test_a_strict_kernel_stays_strict_when_a_fast_one_calls_it_first():
    strict = fresh(kernel, "def f(x): return (x + 1e17) - 1e17")
    assert fresh(fast_kernel, "def f(x): return strict(x)", strict=strict)(1.0) == strict(1.0) == 0


def test_a_callee_has_no_wrapper_and_an_entry_only_the_one_for_python():
    inner = fresh(kernel, "def f(x): return np.empty(3).size * x", np=np)
    text = machine_code(fresh(kernel, "def f(x): return inner(x) + 1", inner=inner), 1.0)
    assert len(re.findall("define .*@_ZN7cpython", text)) == 1
    assert "cfunc" not in text
    assert not inner.signatures


@pytest.mark.slow
def test_a_users_own_numba_code_still_compiles_and_may_call_a_kernel():
    ours = fresh(kernel, "def f(x): return (2 * x + np.zeros(x.size)).max()", np=np)
    assert ours(np.arange(3.0)) == 4
    theirs = fresh(numba.njit, "def f(x): return ours(x) + (x + np.zeros(x.size)).max()", np=np, ours=ours)
    assert theirs(np.arange(3.0)) == 6
    assert numba.cfunc("float64(float64)")(lambda x: max(x, 1.0)).ctypes(0.5) == 1


def test_a_kernel_that_does_not_compile_leaves_the_compiler_whole():
    with pytest.raises(numba.TypingError):
        fresh(kernel, "def f(x): return x.no_such_field")(1.0)
    assert numba.njit(lambda x: x + 1)(1) == fresh(kernel, "def f(x): return x + 1")(1) == 2


def test_flat_is_a_view_that_keeps_its_array_alive():
    values = np.arange(6, dtype=np.complex64).reshape(2, 3)
    rails = fresh(kernel, "def f(x): return flat(x.copy(), np.float32)", np=np, flat=flat)(values)
    np.testing.assert_array_equal(rails, values.ravel().view(np.float32))
    with pytest.raises(numba.TypingError):
        fresh(kernel, "def f(x): return flat(x, np.float32)", np=np, flat=flat)(values[:, ::2])


@pytest.mark.slow
def test_a_caller_keeps_no_copy_of_a_kernel_that_another_could_replace():
    long = fresh(fast_kernel, "def f(x):\n" + "    x = x * x + 0.1\n" * 80 + "    return x")
    text = machine_code(fresh(fast_kernel, "def f(x): return long(x) + long(-2 * x)", long=long), 0.1)
    assert not re.search("define linkonce_odr .*@_ZN", text)


# Each name is lost to our code alone, as if numba had renamed it. The package is imported anew for each.
WITHOUT = """
import importlib, inspect, shutil, sys, numba
from numba.core import caching, codegen, compiler, cpu, registry, runtime, serialize
numba.njit(lambda: 1j * 1j)()

class Lost:
    def __init__(self, owner, name, error):
        self.real = inspect.getattr_static(owner, name)
        self.name = name
        self.error = error
        self.was_asked = False
    def __get__(self, instance, kind=None):
        if sys._getframe(1).f_globals["__name__"].startswith("swipt_phy"):
            self.was_asked = True
            raise self.error(self.name)
        return self.real.__get__(instance, kind) if hasattr(self.real, "__get__") else self.real

def answer():
    for name in [name for name in sys.modules if name.startswith("swipt_phy")]:
        del sys.modules[name]
    importlib.import_module("swipt_phy.compute.jit").warm_up()
    outer = importlib.import_module("swipt_phy.blocks.outer").outer
    return outer(), len(outer.stats.cache_hits)

def check(name, is_kept):
    shutil.rmtree("swipt_phy/blocks/__pycache__", ignore_errors=True)
    assert [answer(), answer()] == [(16, 0), (16, is_kept)], name

for owner, name, is_kept in [
    (codegen.JITCodeLibrary, "enable_object_caching", True),
    (codegen.JITCodeLibrary, "_finalize_dynamic_globals", True),
    (codegen.JITCodeLibrary, "_optimize_final_module", True),
    (codegen.JITCPUCodegen, "create_library", True),
    (compiler.Compiler, "compile_extra", True),
    (cpu.CPUContext, "get_executable", True),
    (registry.CPUDispatcher, "__init__", True),
    (registry.CPUDispatcher, "stats", False),
    (codegen.JITCPUCodegen, "magic_tuple", False),
    (codegen.JITCodeLibrary, "has_dynamic_globals", False),
    (compiler.CompileResult, "_reduce", False),
    (compiler.CompileResult, "_rebuild", False),
    (type(runtime.rtsys), "initialize", False),
]:
    for error in (AttributeError, RuntimeError):
        lost = Lost(owner, name, error)
        setattr(owner, name, lost)
        check(name, is_kept)
        assert lost.was_asked, name
        setattr(owner, name, lost.real)

for module, name, is_kept in [(compiler, "Compiler", True), (caching, "NullCache", False)]:
    real = vars(module).pop(name)
    check(name, is_kept)
    setattr(module, name, real)
print("all ran")
"""


@pytest.mark.slow
def test_kernels_run_without_any_one_private_name_of_numba(blocks, tmp_path):
    assert python(WITHOUT, tmp_path) == "all ran"


DAMAGED = """
import importlib, pathlib, pickle, shutil, struct, sys
folder = pathlib.Path("swipt_phy/blocks/__pycache__")

def answers():
    sys.modules.pop("swipt_phy.blocks.scale", None)
    scale = importlib.import_module("swipt_phy.blocks.scale")
    kernels = scale.up, scale.down
    values = [kernel(x) for kernel in kernels for x in (2, 0.5)]
    return values, sum(len(k.stats.cache_misses) for k in kernels)

def flip(data, place):
    return data[:place] + bytes([sum(data[place : place + 1]) ^ 1]) + data[place + 1 :]

damages = {
    "empty": lambda data, other: b"",
    "cut short": lambda data, other: data[: len(data) // 2],
    "zeros": lambda data, other: bytes(len(data)),
    "one bit": lambda data, other: flip(data, len(data) // 2),
    "another pickle": lambda data, other: pickle.dumps(None),
    "another kernel's": lambda data, other: other,
    # This still unpickles and runs.
    "another factor": lambda data, other: data.replace(struct.pack("d", 1.7), struct.pack("d", 1.9)),
}
right = [2 * 1.7, 0.5 * 1.7, 2 / 1.7, 0.5 / 1.7]
assert answers() == (right, 4)
for pattern in ("*.nbi", "*.nbc", "*.lock"):
    for name, damage in damages.items():
        files = sorted(folder.glob(pattern))
        contents = [file.read_bytes() for file in files]
        for place, file in enumerate(files):
            file.write_bytes(damage(contents[place], contents[place - 1]))
        is_changed = contents != [file.read_bytes() for file in files]
        values, n_compiled = answers()
        assert values == right, (pattern, name, values)
        assert bool(n_compiled) == (is_changed and pattern != "*.lock"), (pattern, name)
        assert answers() == (right, 0), (pattern, name)
        assert len(list(folder.glob("*.nbc"))) == 4

for file in list(folder.iterdir()):
    file.unlink()
    file.mkdir()
assert answers() == (right, 4)
shutil.rmtree(folder)
assert [answers(), answers()] == [(right, 4), (right, 0)]
print("all ran")
"""
SCALE = """
from swipt_phy.compute.jit import kernel
@kernel
def up(x): return x * 1.7
@kernel
def down(x): return x / 1.7
"""


@pytest.mark.slow
def test_a_damaged_cache_gives_the_same_result_and_is_mended(blocks, tmp_path):
    (blocks / "scale.py").write_text(SCALE)
    assert python(DAMAGED, tmp_path) == "all ran"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on a file's size")
def test_a_full_quota_is_told_and_leaves_no_piece_of_a_file(blocks, tmp_path):
    code = "import resource, sys; from swipt_phy.compute import waiting; sys.stderr = sys.stdout\n"
    code += "resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))\n"
    code += f"with waiting.announced(): {PROBE}"
    *_, notice, answer = python(code, tmp_path).splitlines()
    assert answer == "16"
    assert "cannot be kept" in notice
    assert not list(blocks.rglob("*.nb*"))


@pytest.mark.slow
def test_kernels_of_older_sources_are_removed(blocks, tmp_path):
    python(PROBE, tmp_path)
    folder = blocks / "__pycache__"
    of_a_release = ["gone.f_0123abcd-7.py311.nbi", "gone.f_0123abcd-7.py311.1.nbc.tmp.0a", "gone.f.lock"]
    for name in [*of_a_release, "outer.cpython-399.pyc"]:
        (folder / name).touch()
    before = {path.name for path in folder.iterdir()}
    (blocks / "outer.py").write_text((blocks / "outer.py").read_text().replace("outer", "renamed"))
    assert python("from swipt_phy.blocks.outer import renamed; print(renamed())", tmp_path) == "16"
    assert before & {path.name for path in folder.iterdir()} == {"outer.cpython-399.pyc"}


@pytest.mark.slow
def test_without_the_compiler_a_plan_is_made_and_a_run_is_refused_in_one_line():
    def swipt(command):
        words = [sys.executable, "-m", "swipt_phy", command, "single-downlink-variable", "--json"]
        environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
        return subprocess.run(words, cwd=ROOT, env=environment, capture_output=True, text=True)

    planned = json.loads(swipt("allocate").stdout)["spectral_efficiency"]
    assert planned == pytest.approx(sp.allocate("single-downlink-variable").spectral_efficiency)
    refused = swipt("run")
    assert refused.returncode == 2
    assert refused.stderr == "error: NUMBA_DISABLE_JIT: is set, but runs need the compiler; unset it\n"
