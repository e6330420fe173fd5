"""The real Dockerfile and compose.yaml, replayed: built, prepared over old volumes, and run."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

import orchestrator
from sduscb.network.keys import generate_keys
from tests.deploy.replay import COLD, Compose
from tests.harness import ROOT, Shell, need
from tests.orchestrator.hosts.lab import Lab

pytestmark = pytest.mark.root


@pytest.fixture(scope="module")
def compose(tmp_path_factory):
    """The services, built from a checkout in which keys lie about."""
    need("ip", "sshd", "ssh-keygen", "unshare", "chroot", "useradd", root=True)
    folder = tmp_path_factory.mktemp("containers")
    clutter = shutil.ignore_patterns(".git", ".venv", ".*_cache", "__pycache__", "runs", "tests")
    checkout = shutil.copytree(ROOT, folder / "checkout", ignore=clutter)
    for place in ("keys", "deploy/keys", "deploy/any-name", "orchestrator/keys"):
        generate_keys(checkout / place, ["node-0"])
    (checkout / "deploy/id_ed25519").write_text("another secret")
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as short:
        patch.setenv("PATH", os.environ["PATH"] + ":/usr/sbin:/sbin")
        shell, lab = Shell(folder), Lab(Path(short) / "lab")
        lab.script("up", "5")
        try:
            yield Compose(checkout / "deploy/compose.yaml", folder, shell, lab)
        finally:
            shell.close()
            lab.script("down")


def compiled_in(compose):
    """The volumes and temporary folders into which a container has put machine code."""
    places = *compose.volumes.values(), *compose.folder.glob("tmpfs-*")
    return {place.name for place in places if any(place.rglob("*.nbc"))}


def test_no_stage_holds_a_key_and_the_image_holds_no_checkout(compose):
    for stage in compose.stages:
        assert not [*stage.root.rglob("*.key*"), *stage.root.rglob("id_ed25519")]
    assert [stage.path("/src/pyproject.toml").exists() for stage in compose.stages] == [True, False]


def test_a_container_is_not_root_and_runs_the_install_which_it_cannot_change(compose):
    script = (
        "id -un; python -c 'import sduscb; print(sduscb.__file__)'; touch /opt/sduscb/compiled/x"
    )
    user, module, refusal = compose.start("node-0", ["sh", "-c", script]).ends(1).splitlines()
    assert (user, module[:12], "Read-only" in refusal) == ("sduscb", "/opt/sduscb/", True)


def test_a_run_after_a_rebuild_keeps_the_results_compiles_nothing_and_has_one_clock(compose):
    compose.start("prepare", ["orchestrator", "keygen", "--out", "keys"]).ends()
    keys = {file: file.read_bytes() for file in compose.volumes["keys"].iterdir()}
    (compose.volumes["maps"] / "node-0.ckm").write_text("an earlier image's map")
    (earlier := compose.volumes["runs"] / "earlier.csv").write_text("results")
    outputs = compose.up({"NUMBA_DEBUG_CACHE": "1"})

    assert earlier.read_text() == "results"
    assert keys == {file: file.read_bytes() for file in compose.volumes["keys"].iterdir()}
    assert (compiled_in(compose), "compiles" in "".join(outputs.values())) == (set(), False)
    for name in ("server", "node-0", "node-1", "node-2"):
        loaded = outputs[name].count("data loaded from '/opt/sduscb/compiled/")
        assert loaded == outputs[name].count("index loaded") > 10
    (report,) = compose.volumes["runs"].glob("*/report.html")
    run = orchestrator.open_run(report.parent)
    assert (run.summary["complete"], run.summary["warnings"]) == (True, [])
    assert len({facts["host"] for facts in run.summary["processes"].values()}) == 4
    assert (len(run.messages), set(run.messages["latency_uncertainty_ms"])) == (300, {0})

    if COLD:  # on another processor, `prepare` compiles for all
        compose.up({"NUMBA_CPU_NAME": "generic"})
        assert compiled_in(compose) == {"cache"}
        (later,) = set(compose.volumes["runs"].glob("*/report.html")) - {report}
        rate = orchestrator.open_run(later.parent).summary["geo_mean_rate"]
        assert rate == pytest.approx(run.summary["geo_mean_rate"], rel=0.01)
