"""The reasons why a number is only an estimate, in words that follow "This is not guaranteed:"."""

PRESSURES_DISAGREE = (
    "the boundary pressure jumps where two conditions meet, so the energy is infinite"
)
PRESSURE_TOO_STEEP = "the boundary pressure varies too fast within a facet"
IMBALANCE = "the balance of source and flux is not known closely enough"
TOUCHING_PRESSURES = (
    "its boundary touches another one with a given pressure, and the flow that belongs to each "
    "side of that joint cannot be bounded (ask for the flow through both together)"
)
PART_OF_FLOATING = "it is the flow through only a part of a floating boundary"
UNBOUNDED_WEIGHT = "its data have no finite bound"


def unbounded(datum: str, place: str) -> str:
    """The reason for a datum that interval arithmetic could not bound."""
    if datum == "geometry":
        return f"a cell is too distorted for its Jacobian to be bounded near {place}"
    if datum == "permeability":
        return f"the permeability has no finite bound or is not shown to be positive near {place}"
    return f"the {datum} has no finite bound near {place}"
