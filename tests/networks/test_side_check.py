import subprocess

from tests.support import case
from wds_rm.networks import side_check
from wds_rm.networks.load import wntr_notices
from wds_rm.networks.normal_form import NormalForm


def test_the_other_process_gives_the_answer(monkeypatch):
    network = case()
    expected = wntr_notices(NormalForm(network))
    monkeypatch.setattr(side_check, "wntr_notices", lambda _: ("checked here",))
    with side_check._start(network) as child:
        assert side_check._answer(child, network) == expected


def test_the_check_is_made_here_if_the_other_process_dies(monkeypatch):
    monkeypatch.setattr(side_check, "wntr_notices", lambda _: ("checked here",))
    with side_check._start(case()) as child:
        child.kill()
        assert side_check._answer(child, case()) == ("checked here",)


def test_one_core_starts_no_process(monkeypatch):
    monkeypatch.delattr(subprocess, "Popen")
    monkeypatch.setattr(side_check, "wntr_notices", lambda _: ("checked here",))
    with side_check.checking_with_wntr(case(), spare_core=False) as notices:
        assert notices() == ("checked here",)
