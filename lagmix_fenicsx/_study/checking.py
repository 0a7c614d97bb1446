"""Running the independent checker on a folder, with our messages and our cache of forms."""

from dataclasses import asdict
from functools import partial
from pathlib import Path

from .._check import certificate, verdict
from .._results.checked import CheckVerdict
from .._results.store.names import CERTIFICATES
from .._solve import jit
from .._system.errors import InputError, flag
from .._system.parallel import Comm, collective_errors


def check(folder: Path, comm: Comm) -> CheckVerdict:
    """Check the certificates in a folder. This is collective."""
    path = folder / CERTIFICATES[0]
    remedy = f"run its command again with {flag('check', True)}"
    with collective_errors(comm):
        if not path.exists():
            raise InputError(f"{folder}: the folder holds no certificate; {remedy}")
        certificates = []
        for present in (folder / name for name in CERTIFICATES if (folder / name).exists()):
            try:
                certificates.append(certificate.read(present))
            except certificate.Damaged as error:
                raise InputError(
                    f"{present}: the certificate is damaged, as {error}; {remedy}"
                ) from None

    findings = verdict.check(folder, certificates, comm, partial(jit.form, comm))
    return CheckVerdict.from_plain(asdict(findings))
