"""Three sentences for a checker: the equations, the method, and what is guaranteed."""

from ..record import Record
from .words import counted, word


def sentences(results: Record, with_mesh: bool = True) -> list[str]:
    """The sentences in the user's words. `with_mesh` names the order and the number of cells."""
    pressure, permeability, velocity = (
        word(results, ours) for ours in ("pressure", "permeability", "velocity")
    )
    law, others = "u = −K ∇p", f"K is the {permeability} and f the source"  # noqa: RUF001
    if "body_force" in results.inputs["case"]:
        law = "u = −K (∇p − b)"  # noqa: RUF001
        others = f"K is the {permeability}, b the body force and f the source"
    mesh = ""
    if with_mesh and results.best:
        mesh = f" of order {results.best.order} on {counted(results.best.cells, 'cell')}"
    gives = "a proved bound on the error of each"
    if results.best and not results.best.bound_guaranteed:
        gives = "an estimate of the error of each, which for this problem is not a proved bound"
    return [
        f"The steady {pressure} p and the {velocity} u obey {law} and div u = f, where {others}.",
        f"These equations were solved twice, by Lagrange and by mixed finite elements{mesh}, and "
        f"the difference between the two solutions gives {gives}.",
        "A guaranteed interval holds the exact answer for the inputs as they are stated here, "
        "with estimated allowances for rounding and for the linear solver; it does not say how "
        "well those inputs describe reality.",
    ]
