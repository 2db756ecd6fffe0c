"""Model-free four-component decomposition."""

from __future__ import annotations

from ..compute.elementary import DEGREES, first_quadrant_angle
from ..compute.ops import Value, clip, maximum, narrow, ratio, select, sqrt
from .coherency import Matrix3
from .declaration import PC, PD, PS, PV, SPAN, Band, Method, Needs, Outputs


def _sine_of_twice(y: Value, x: Value) -> Value:
    """sin(2·atan(y/x))"""
    return clip(ratio(2.0 * x * y, x * x + y * y), -1.0, 1.0)


def _angle(y: Value, x: Value) -> Value:
    angle = first_quadrant_angle(abs(y), maximum(x, 0.0)) * DEGREES
    return select(y < 0, -angle, angle)


def model_free(t: Matrix3) -> Outputs:
    exact = t.widened()  # near m = 0 the square root magnifies the determinant's rounding
    exact_span = exact.span
    depolarised = 27.0 * ratio(exact.determinant, exact_span * exact_span * exact_span)
    m = sqrt(narrow(clip(1.0 - depolarised, 0.0, 1.0)))

    span, even = t.span, t.t22 + t.t33
    polarised = m * span
    theta = (polarised * (t.t11 - even), t.t11 * even + polarised * polarised)
    tau = (2.0 * abs(t.t23.imag), span)
    pc = polarised * _sine_of_twice(*tau)
    ps = 0.5 * (polarised - pc) * (1.0 + _sine_of_twice(*theta))
    return {
        "Ps": ps,
        "Pd": polarised - pc - ps,
        "Pv": span - polarised,
        "Pc": pc,
        "polarisation": m,
        "theta": lambda: _angle(*theta),
        "tau": lambda: _angle(*tau),
    }


MF4CF = Method(
    id="mf4cf",
    label="MF4CF",
    title="MF4CF: model-free four-component",
    purpose="Four powers from the degree of polarisation, with no volume model and no branches. "
    "It does not depend on the target's orientation. Pv is the depolarised power.",
    reference="Dey, Bhattacharya, Frery, López-Martínez and Rao (2021), A model-free four "
    "component scattering power decomposition for polarimetric SAR data, IEEE JSTARS 14.",
    needs=Needs.QUAD_POL,
    compute=model_free,
    bands=(PS, PD, PV, PC),
    diagnostics=(
        SPAN,
        Band("polarisation", "degree of polarisation m", limits=(0, 1)),
        Band("theta", "scattering type θ, degrees", limits=(-45, 45)),
        Band("tau", "helicity τ, degrees", limits=(0, 45)),
    ),
)
