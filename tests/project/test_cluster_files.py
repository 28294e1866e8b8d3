import json
import tomllib
from importlib.resources import files

import jsonschema
import kubernetes_validate
import yaml
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from ray.runtime_env import RuntimeEnv


def load(name):
    return yaml.safe_load((ROOT / "cluster" / name).read_text())


def test_the_launcher_file_fits_rays_schema():
    schema = json.loads((files("ray.autoscaler") / "ray-schema.json").read_text())
    jsonschema.validate(load("launcher.yaml"), schema)


def test_the_rayjobs_pods_fit_the_kubernetes_schema_and_ask_for_a_token():
    spec = load("rayjob.yaml")["spec"]
    groups = [spec["rayClusterSpec"]["headGroupSpec"], *spec["rayClusterSpec"]["workerGroupSpecs"]]
    for template in [spec["submitterPodTemplate"], *(group["template"] for group in groups)]:
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "pod"}, **template}
        kubernetes_validate.validate(pod, kubernetes_validate.utils.latest_version(), strict=True)
        assert {"name": "RAY_AUTH_MODE", "value": "token"} in pod["spec"]["containers"][0]["env"]


def test_the_runtime_environment_has_every_dependency_at_its_tested_version():
    listed = load("runtime-env.yaml")
    RuntimeEnv(**listed)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]

    def by_name(lines):
        return {
            canonicalize_name((found := Requirement(line)).name): found.specifier for line in lines
        }

    pins, asked = (
        by_name((ROOT / "constraints.txt").read_text().splitlines()[1:]),
        by_name(listed["pip"]),
    )
    assert asked.keys() == by_name(project["dependencies"]).keys()
    assert not asked.pop("ray")  # it must stay the cluster's own
    assert asked.items() <= pins.items()


def test_kuberay_is_told_of_the_token_and_may_scale():
    cluster = load("rayjob.yaml")["spec"]["rayClusterSpec"]
    (secret,) = (
        e["valueFrom"]["secretKeyRef"]
        for e in cluster["headGroupSpec"]["template"]["spec"]["containers"][0]["env"]
        if "valueFrom" in e
    )
    assert secret == {"name": cluster["authOptions"]["secretName"], "key": "auth_token"}
    assert (cluster["authOptions"]["mode"], cluster["enableInTreeAutoscaling"]) == ("token", True)
    assert any(group["maxReplicas"] > group["minReplicas"] for group in cluster["workerGroupSpecs"])


def test_the_launchers_nodes_have_an_image_and_see_their_gpus():
    launcher = load("launcher.yaml")
    assert all(
        "ImageId" in kind["node_config"] for kind in launcher["available_node_types"].values()
    )
    assert "--env NVIDIA_VISIBLE_DEVICES=all" in launcher["docker"]["run_options"]


def test_the_images_home_is_where_its_user_looks_for_the_launchers_token():
    lines = (ROOT / "cluster/Dockerfile").read_text().splitlines()
    (user,) = (line.split()[1] for line in lines if line.startswith("USER "))
    assert f"ENV HOME=/home/{user}" in lines
