"""Kernels in installs that are upgraded, read-only or on an older processor, and compiled in any order."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from swipt_phy.compute.jit import fast_kernel, kernel
from swipt_phy.compute.simd import flat

ROOT = Path(__file__).parents[2]
PROBE = "from swipt_phy.blocks.outer import outer; print(outer())"


def python(code, folder, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(command, cwd=folder, env=inherited | environment, text=True).strip()


def test_a_changed_callee_renews_the_cache(blocks, tmp_path):
    assert python(PROBE, tmp_path) == "16"
    assert list(blocks.rglob("outer*.nbi"))
    assert not list(blocks.rglob("inner*.nbi"))
    (blocks / "inner.py").write_text((blocks / "inner.py").read_text().replace("16", "17"))
    assert python(PROBE, tmp_path) == "17"
    assert len(list(blocks.rglob("outer*.nbi"))) == len(list(blocks.rglob("outer*.nbc"))) == 1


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


def test_a_caller_keeps_no_copy_of_a_kernel_that_another_could_replace():
    long = fresh(fast_kernel, "def f(x):\n" + "    x = x * x + 0.1\n" * 80 + "    return x")
    text = machine_code(fresh(fast_kernel, "def f(x): return long(x) + long(-2 * x)", long=long), 0.1)
    assert not re.search("define linkonce_odr .*@_ZN", text)


# numba keeps what it has imported, so only our code finds the name gone.
WITHOUT = """
import numba, sys, types
numba.njit(lambda: 1j * 1j)()
from numba.core import compiler, registry
{}
from swipt_phy.compute import jit
assert jit.compiler is None
jit.warm_up()
{}
"""


@pytest.mark.parametrize(
    "loss",
    [
        "del compiler.Compiler",
        "sys.modules['numba.core.registry'] = types.SimpleNamespace()",
        "sys.modules['numba.core.registry'] = types.SimpleNamespace(cpu_target=object())",
    ],
)
def test_kernels_run_without_the_private_names_of_numba(blocks, tmp_path, loss):
    assert python(WITHOUT.format(loss, PROBE), tmp_path) == "16"
    assert list(blocks.rglob("outer*.nbi"))
