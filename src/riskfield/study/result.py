"""Findings that can be printed and written as a page."""

from os import PathLike

from riskfield.findings.findings import Findings


class Result(Findings):
    """The answer. `assess` and `Study` make it; each part is worked out when it is first read."""

    def report(self, path: str | PathLike[str]) -> None:
        """Write one web page that needs no other file and no network."""
        from riskfield.report.page import write_page

        write_page(self, path)

    def __repr__(self) -> str:
        from riskfield.report.text import summary, warning_lines

        return "\n\n".join([summary(self), *warning_lines(self.warnings)])
