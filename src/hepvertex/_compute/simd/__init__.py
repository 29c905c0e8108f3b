"""Formulas written once, in plain Python, that run on several candidates at a time.

A `Lanes` is one SIMD vector: a float64 for each of `WIDTH` candidates. A function
marked `@lanewise` is run once, while numba compiles its caller, and each operation on
a `Lanes` then writes one vector instruction. So the kernel does not depend on the
compiler's loop vectoriser, and lanes cannot influence each other.

In such a function:

- vectors and matrices are NumPy object arrays of `Lanes`, with `@`, `.T` and slices;
- Python loops are unrolled, and products with a literal zero are left out;
- a choice per candidate is `where`, and a choice for all of them at once is `choose`;
- state lives in `Record`s, which numba code holds as structured arrays.

Loops over tracks and iterations stay in ordinary numba functions.
"""

from hepvertex._compute.simd.bridge import lanewise
from hepvertex._compute.simd.elementary import (
    atan2,
    exp,
    log,
    sincos,
    sincos_of_dip,
    wrap,
)
from hepvertex._compute.simd.lanes import (
    WIDTH,
    Lanes,
    Mask,
    Tensor,
    Uniform,
    choose,
    clip,
    is_finite,
    maximum,
    minimum,
    sqrt,
    tensor,
    where,
)
from hepvertex._compute.simd.matrices import cholesky, invert, outer, pivots
from hepvertex._compute.simd.memory import Memory, Rows, scatter
from hepvertex._compute.simd.records import (
    Record,
    array,
    flag,
    number,
    row_numbers,
    symmetric,
)

__all__ = [
    "WIDTH",
    "Lanes",
    "Mask",
    "Memory",
    "Record",
    "Rows",
    "Tensor",
    "Uniform",
    "array",
    "atan2",
    "cholesky",
    "choose",
    "clip",
    "exp",
    "flag",
    "invert",
    "is_finite",
    "lanewise",
    "log",
    "maximum",
    "minimum",
    "number",
    "outer",
    "pivots",
    "row_numbers",
    "scatter",
    "sincos",
    "sincos_of_dip",
    "sqrt",
    "symmetric",
    "tensor",
    "where",
    "wrap",
]
