"""Freeman–Durden three-component decomposition."""

from __future__ import annotations

from functools import partial

from .declaration import PD, PS, PV, SPAN, Method, Needs
from .scattering_models import LIMITS, UNIFORM_DIPOLES, freeman_steps

FREEMAN = Method(
    id="freeman",
    label="Freeman–Durden",
    title="Freeman–Durden three-component",
    purpose="The classic baseline. It reads all cross-polar power as a cloud of uniform dipoles, "
    "which suits forest and overstates volume in towns and on slopes.",
    reference="Freeman and Durden (1998), A three-component scattering model for polarimetric SAR "
    "data, IEEE TGRS 36(3).",
    needs=Needs.QUAD_POL,
    compute=partial(freeman_steps, model=UNIFORM_DIPOLES),
    bands=(PS, PD, PV),
    diagnostics=(SPAN, LIMITS),
)
