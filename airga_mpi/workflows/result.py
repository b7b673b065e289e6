"""A result as users get it: with the files for people and for other tools. Needs neither PETSc nor MPI."""

from typing import Any

from ..presentation import exports
from ..presentation.report import report
from ..reduced import result

REPORT = "report.html"


class Result(result.Result):
    """A reduced model, the certificate of its error, and the record of the run."""

    def files(self) -> dict[str, bytes]:
        return super().files() | {"rom.mat": exports.mat_file(self.model), REPORT: report(self)}

    def to_control(self) -> Any:
        """A python-control `StateSpace` with the ports' names, in which a dot becomes an underscore."""
        return exports.to_control(self.model)

    def to_scipy(self) -> Any:
        """A `scipy.signal.StateSpace`."""
        return exports.to_scipy(self.model)

    def to_pymor(self) -> Any:
        """A pyMOR `SecondOrderModel`."""
        return exports.to_pymor(self.model)


load = Result.load
