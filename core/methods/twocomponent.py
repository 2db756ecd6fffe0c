"""Two-component decomposition of the co-polar channels."""

from __future__ import annotations

from ..compute.ops import clip, ratio
from .coherency import Matrix2
from .declaration import PD, PS, SPAN, Band, Method, Needs, Outputs
from .eigen import spectrum2
from .scattering_models import split


def two_components(t: Matrix2) -> Outputs:
    shares = split(t.t11, t.t22, t.t12, t.t11 > t.t22, t.span)
    return {
        "Ps": shares.ps,
        "Pd": shares.pd,
        "AP": lambda: clip(ratio(t.t22, t.span), 0.0, 1.0),
        "alpha": lambda: spectrum2(t).mean_alpha,
    }


TWOCOMPONENT = Method(
    id="twocomponent",
    label="Two-component",
    title="Two-component from HH and VV",
    purpose="Surface and double-bounce power from HH and VV alone, for HH/VV dual-pol data or "
    "where the cross-polar channels are too noisy. Volume scattering is not separated: it falls "
    "into both powers.",
    reference="Kwok, Li, Zhao and Li (2018), A novel two-component decomposition for co-polar "
    "channels of GF-3 quad-pol data, ISPRS Archives XLII-3.",
    needs=Needs.CO_POLAR,
    compute=two_components,
    bands=(PS, PD),
    diagnostics=(
        SPAN,
        Band("AP", "T22/(T11+T22); below 0.5 surface dominates", limits=(0, 1)),
        Band("alpha", "mean α of the 2×2 matrix, degrees", limits=(0, 90)),
    ),
)
