"""What an object takes along to other ranks. Child processes import this, so it needs no MPI."""


def state_with(item: object, *properties: str) -> dict[str, object]:
    """An object's state for pickling, with some cached properties that only rank 0 then finds."""
    return vars(item) | {name: getattr(item, name) for name in properties}
