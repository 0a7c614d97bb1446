"""The reasons why a number is only an estimate, in words that follow "This is not guaranteed:"."""

PRESSURES_DISAGREE = (
    "the boundary pressure jumps where two conditions meet, so the energy is infinite"
)
LOST_IN_ROUNDING = (
    "a boundary's Function is so much larger inside the cells that rounding hides its values on "
    "the boundary (give it values of a like size inside)"
)
PRESSURE_TOO_STEEP = "the boundary pressure varies too fast within a facet (a finer mesh may help)"
IMBALANCE = "the computed flow does not balance the source closely enough"
TOUCHING_PRESSURES = (
    "its boundary touches another one with a given pressure, and the flow that belongs to each "
    "side of that joint cannot be bounded (ask for the flow through both together)"
)
PART_OF_FLOATING = "it is the flow through only a part of a floating boundary"
UNBOUNDED_WEIGHT = "the formulas that define it have no finite bound"
SECTION_ENDS_INSIDE = (
    "its group ends inside the domain, or its side changes along it, and the flow near such an end "
    "cannot be bounded (let it run from wall to wall)"
)
SECTION_TOUCHES_PRESSURE = (
    "its group touches a boundary with a given pressure, and the flow near that joint cannot be "
    "bounded"
)
UNLIKE_TENSORS = (
    "the point lies between materials whose anisotropy differs, on a bend or corner of their "
    "interface, or in 3D with tensors that are unlike along it (move it into one of them)"
)
NO_POLYNOMIAL = (
    "the approximation is not a polynomial of double precision in each cell, so it was only "
    "sampled (for a guarantee, interpolate it into a Lagrange Function)"
)
APPROXIMATION_ROUNDED = (
    "rounding takes too many of the approximation's digits, as in a small difference of large "
    "terms, or in cells that are very thin or far from the origin (it may help to interpolate it "
    "into a Lagrange Function)"
)
POINT_IN_TENSOR_FUNCTION = "a point is not bounded if the permeability is a Function of tensors"
SKEW_TENSOR_ON_AXIS = "the point lies on the axis, and the permeability there is not diagonal"
ROUGH_PERMEABILITY = "the formula for the permeability has a jump or a kink at the point"
CELL_REACHES_AXIS = "a cell at the point comes too near the axis (a finer mesh will help)"
GRADIENT_IN_VARYING_DATA = (
    "a gradient is bounded only where the permeability and the body force are constant"
)
GRADIENT_BETWEEN_SOURCES = "the point lies between two sources, in cells that are not straight"
GRADIENT_AT_CURVED_INTERFACE = (
    "the point lies within the mesh's gap from a curved interface, where the gradient jumps, so "
    "the value mixes both sides (move the point further into one material)"
)
GRADIENT_ON_INTERFACE = "the point lies on an interface (move it a little into its material)"
GRADIENT_OFF_AXIS = "in a body of revolution, a gradient is bounded only on the axis"
GRADIENT_ON_OTHER_WALL = (
    "on a boundary, a gradient is bounded only where the walls are flat, meet at right angles, and "
    "have a constant pressure, or have no flow and no body force across them"
)
UNBOUNDED_FORMULA = (
    "a divisor in its formula may be zero, or the operand of a root or a logarithm may be negative"
)
UNRECONCILED = "its interval lies far from the value that the two solutions themselves give"
# These go into `fault_of_solver`.
PRESSURE_JUMPS = "Lagrange's pressure jumps between cells"
OUTFLOW_JUMPS = "the mixed velocity jumps across a facet or passes a sealed wall"
PRESSURE_MISSED = "Lagrange's pressure misses a given one"


def fault_of_solver(failure: str, place: str) -> str:
    """The reason for a solution that is not of the kind that its method gives."""
    return f"{failure} near {place}, which is a fault of the program (please report it)"


def uses_estimate(name: str) -> str:
    """The reason for a formula, one of whose inputs has no interval."""
    return f"it uses {name}, which is an estimate"


def unbounded(datum: str, place: str) -> str:
    """The reason for a datum that interval arithmetic could not bound."""
    if datum == "geometry":
        return f"a cell is too distorted for its Jacobian to be bounded near {place}"
    if datum == "permeability":
        return f"the permeability has no finite bound or is not shown to be positive near {place}"
    return f"the {datum} has no finite bound near {place}"
