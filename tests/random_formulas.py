"""Random formulas, as a strategy for Hypothesis."""

from hypothesis import strategies as st

from lagmix_fenicsx._model.fields import expression


def formulas():
    shapes = [
        *(name + "({})" for name in (*expression._UNARY, "abs", "ln", "sign", "-")),
        *(f"({{}} {sign} {{}})" for sign in (*"+-*/^<" * 2, "and", "or")),
        *(name + "({}, {})" for name in ("min", "max", "atan2", "hypot")),
        "where({}, {}, {})",
    ]

    def grow(random, depth=3):
        if random.random() > depth / 2:
            return random.choice(["x", "y", "x", "y", "0", "1", "2", "2.5", "1e300", "pi"])
        return random.choice(shapes).format(*(grow(random, depth - 1) for _ in range(3)))

    return st.randoms(use_true_random=True).map(grow)
