"""The certificates: one class each, behind the interface of base.py."""

from certrom._model.choices import CertificateKind
from certrom._model.data import Cell
from certrom._offline.certificates.base import Certificate
from certrom._offline.certificates.energy.certificate import EnergyCertificate
from certrom._offline.certificates.residual import ResidualCertificate
from certrom._offline.certificates.resonance import ResonanceCertificate
from certrom._offline.certificates.sampled import SampledCertificate

_BY_KIND: dict[CertificateKind, type[Certificate]] = {
    "residual": ResidualCertificate,
    "energy": EnergyCertificate,
    "resonance": ResonanceCertificate,
    "sampled": SampledCertificate,
    # It compares two models, both built with the residual estimator, and has no space of its own.
    "randomized": ResidualCertificate,
}


def certificate_of(cell: Cell) -> type[Certificate]:
    """The class that knows the certificate of a stored cell."""
    return _BY_KIND[cell.description["certificate"]["kind"]]
