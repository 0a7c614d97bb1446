"""Names of the stored fields, which the report needs without importing the solver."""

from ..comparison import Comparison

OUTLINE = "fields/outline.npz"
STUDY = "study.json"
# The second is for the torsion problem of a section with holes.
CERTIFICATES = ("certificate.npz", "certificate-torsion.npz")
VERDICT = "check.json"


def field_name(row: Comparison, adaptive: bool) -> str:
    """The file, relative to the output folder, that joins the fields of a case."""
    return f"fields/order{row.order}-{'step' if adaptive else 'refinements'}{row.refinements}.pvtu"
