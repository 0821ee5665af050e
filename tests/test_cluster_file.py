import yaml

from tests.support import ROOT


def test_rays_own_validation_passes_once_the_hosts_are_filled_in(monkeypatch):
    from ray.autoscaler._private.util import prepare_config, validate_config

    monkeypatch.chdir(ROOT)
    config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    config["provider"] |= {"head_ip": "127.0.0.1", "worker_ips": ["127.0.0.2", "127.0.0.3"]}
    validate_config(prepared := prepare_config(config))
    assert (prepared["auth_mode"], prepared["max_workers"]) == ("token", 2)
    assert any("pip install" in command for command in prepared["worker_setup_commands"])
    assert "ssh_private_key" in prepared["auth"]  # or the head cannot reach the workers
    mounted = [ROOT / each for each in prepared["file_mounts"].values()]
    assert ROOT not in mounted and all(each.exists() for each in mounted)
