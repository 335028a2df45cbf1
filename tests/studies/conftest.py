import pytest

from edgebmi.studies import runner


@pytest.fixture
def no_page(monkeypatch):
    """Drawing takes longer than these studies do."""
    monkeypatch.setattr("edgebmi.studies.html.study_page.study_page", lambda *_: "")


@pytest.fixture
def executed(monkeypatch):
    """The jobs that run in this process."""
    jobs, execute = [], runner.execute
    monkeypatch.setattr(runner, "execute", lambda job, *x: jobs.append(job) or execute(job, *x))
    return jobs
