"""The unit, the scripts, the container files and the manifests, each before its validator."""

import os
import socket
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from tests.deploy.kit import DEPLOY, UNIT, succeed


def validator(name):
    return Path(os.environ["VALIDATORS"], name)


def test_the_scripts_pass_shellcheck():
    assert succeed("shellcheck", DEPLOY / "install.sh", DEPLOY / "host/gateway-admin") == ""


def test_the_unit_is_hardened():
    report = succeed("systemd-analyze", "security", "--offline=true", "--threshold=25", UNIT)
    assert "Overall exposure level" in report


def test_the_dockerfile_passes_hadolint():
    assert succeed(validator("hadolint"), DEPLOY / "container/Dockerfile") == ""


def test_the_compose_file_fits_its_schema():
    schema = ("--builtin-schema", "vendor.compose-spec")
    assert "ok" in succeed(
        validator("check-jsonschema"), *schema, DEPLOY / "container/compose.yaml"
    )


@pytest.fixture(params=sorted(DEPLOY.glob("kubernetes/sites/*")), ids=lambda site: site.name)
def manifests(request, tmp_path):
    # Some builds of kubectl first ask the cluster for its version: give them a dead end.
    with socket.socket() as nobody:
        nobody.bind(("127.0.0.1", 0))
        cluster = f"--server=http://127.0.0.1:{nobody.getsockname()[1]}"
        path = tmp_path / "site.yaml"
        succeed(
            "kubectl", "--kubeconfig=/dev/null", cluster, "kustomize", request.param, "-o", path
        )
    return path


def test_the_manifests_fit_the_kubernetes_schemas(manifests):
    report = succeed(validator("kubernetes-validate"), "--strict", manifests)
    assert report.count(" passed ") == len(list(YAML().load_all(manifests)))


def test_a_site_gets_its_own_namespace_image_and_site_file(manifests):
    objects = {item["kind"]: item for item in YAML().load_all(manifests)}
    namespace = objects.pop("Namespace")["metadata"]["name"]
    assert {item["metadata"]["namespace"] for item in objects.values()} == {namespace}
    pod = objects["StatefulSet"]["spec"]["template"]["spec"]
    assert ":" in pod["containers"][0]["image"]
    assert pod["volumes"][0]["configMap"]["name"] == objects["ConfigMap"]["metadata"]["name"]
    assert "site.yaml" in objects["ConfigMap"]["data"]
