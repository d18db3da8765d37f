import sys
from types import SimpleNamespace

import pytest

from tests.helpers import ROOT


def test_a_failing_suite_does_not_stop_the_others(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    from benchmarks import __main__ as runner
    from benchmarks.common import report

    def broken():
        report("early", 3, at_least=2)
        raise RuntimeError("no peer")

    monkeypatch.setitem(sys.modules, "benchmarks.solvers", SimpleNamespace(run=broken))
    monkeypatch.setitem(sys.modules, "benchmarks.real", SimpleNamespace(run=lambda: report("late", 3, at_most=2)))
    monkeypatch.setattr(sys, "argv", ["benchmark", "solvers", "real"])
    with pytest.raises(SystemExit) as ended:
        runner.main()
    rows = [line for line in capsys.readouterr().out.partition("## targets")[2].splitlines() if line.startswith("| ")]
    assert ended.value.code == 1
    assert rows[1:] == [
        "| solvers | early | 3 | at least 2 | met |",
        "| solvers | RuntimeError('no peer') |  | runs to its end | FAILED |",
        "| real | late | 3 | at most 2 | MISSED |",
    ]
