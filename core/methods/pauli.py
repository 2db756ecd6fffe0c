"""The Pauli powers: the diagonal of the coherency matrix."""

from __future__ import annotations

from ..compute.ops import maximum, ratio, total
from .coherency import Matrix3
from .declaration import PD, PS, PV, SPAN, Method, Needs, Outputs


def pauli(t: Matrix3) -> Outputs:
    powers = [maximum(element, 0.0) for element in (t.t11, t.t22, t.t33)]
    to_span = ratio(t.span, total(powers))  # exactly 1 unless an element was negative
    return {name: power * to_span for name, power in zip(("Ps", "Pd", "Pv"), powers)}


PAULI = Method(
    id="pauli",
    label="Pauli",
    title="Pauli powers",
    purpose="The usual first look at a quad-pol scene, with no model: Ps is |HH+VV|²/2, Pd is "
    "|HH−VV|²/2 and Pv is 2|HV|². It is meaningful even with a window of 1.",
    reference="Cloude and Pottier (1996), A review of target decomposition theorems in radar "
    "polarimetry, IEEE TGRS 34(2).",
    needs=Needs.QUAD_POL,
    compute=pauli,
    bands=(PS, PD, PV),
    diagnostics=(SPAN,),
)
