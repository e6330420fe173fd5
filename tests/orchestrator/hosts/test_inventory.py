import pytest

import orchestrator
from orchestrator.hosts.inventory import load_inventory
from tests.harness import ROOT


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[[host]]\nssh = "a"\ncells = [0]', "node-1 is on 0 hosts"),
        ('[[host]]\nssh = "a"\ncells = [0, 1, 1]', "node-1 is on 2 hosts"),
        (
            '[[host]]\nssh = "a"\ncell = [0, 1]',
            "line 4: there is no key 'host.cell'. Did you mean 'host.cells'",
        ),
        ('[[host]]\nssh = "-oProxyCommand=x"\ncells = [0, 1]', "host.ssh"),
        (
            '[[host]]\ncells = [0]\n[[host]]\nssh = "b"\ncells = [1]',
            "line 2: host.ssh: this key is required",
        ),
        (
            '[[host]]\nssh = "a"\ncells = [0]\n[[host]]\ncells = [1]',
            "line 5: host.ssh: this key is required",
        ),
        ('[[host]]\nssh = "a"\ncells = [0]\n[[host]]\nssh = "b"\ncells = 1', "line 7: host.cells"),
        (
            'host = [{ssh = "a", cells = [0]}, {cells = [1]}]',
            "line 2, entry 2 of the list: host.ssh",
        ),
    ],
)
def test_a_faulty_inventory_is_explained(tmp_path, text, cause):
    (tmp_path / "hosts.toml").write_text(f'listen = "127.0.0.1"\n{text}')
    with pytest.raises(orchestrator.InputError, match=cause):
        load_inventory(tmp_path / "hosts.toml", 2)


def test_the_example_inventory_is_valid():
    hosts = load_inventory(ROOT / "deploy/hosts.example.toml", 3).host
    assert [host.processes for host in hosts] == [["server"], ["node-0"], ["node-1", "node-2"]]
