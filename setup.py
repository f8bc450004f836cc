"""Builds the C kernels. Everything else about the package is in pyproject.toml."""

import sysconfig
from glob import glob

from setuptools import Extension, setup

# One build serves every Python from 3.11 on, but for the free-threaded ones, which lack this interface.
stable_abi = not sysconfig.get_config_var("Py_GIL_DISABLED")

kernels = Extension(
    "flowmon.sketch._kernels",
    sources=sorted(glob("flowmon/sketch/kernels/*.c")),
    depends=sorted(glob("flowmon/sketch/kernels/*.h")),
    define_macros=[("Py_LIMITED_API", "0x030B0000")] if stable_abi else [],
    py_limited_api=stable_abi,
    # A fused multiply-add rounds differently, and sketches from different machines must cancel bit for bit.
    extra_compile_args=["-std=gnu11", "-O3", "-ffp-contract=off", "-fvisibility=hidden", "-Wall", "-Wextra"],
)

wire = Extension(
    "flowmon.flows.protocols._wire",
    sources=["flowmon/flows/protocols/_wire.c"],
    define_macros=kernels.define_macros,
    py_limited_api=kernels.py_limited_api,
    extra_compile_args=kernels.extra_compile_args,
)

setup(ext_modules=[kernels, wire], options={"bdist_wheel": {"py_limited_api": "cp311"}} if stable_abi else {})
