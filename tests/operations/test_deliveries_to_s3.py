import io

import pandas as pd
import pytest
import workspaces
from checking import failures
from operations.watching import watched_run
from workspaces import day

from multiaplf.operations.deliver import deliver

pytestmark = [pytest.mark.hosting, pytest.mark.usefixtures("no_pauses")]

SECRET = "a-dummy-secret-key"


@pytest.fixture
def s3(monkeypatch, tmp_path):
    """A client of an S3 server on loopback. With keys and an endpoint given, no client looks for others."""
    import boto3
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    for name, value in {
        "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS": "false",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
    }.items():
        monkeypatch.setenv(name, value)
    yield boto3.Session().client("s3")
    server.stop()


def fetched(s3, bucket, key):
    return io.BytesIO(s3.get_object(Bucket=bucket, Key=key)["Body"].read())


def test_a_missing_bucket_alerts_and_then_gets_each_object_once(workspace, s3, receiver, undisturbed):
    paths = ["s3://desk/nom/{day:%Y%m%d}_v{version}.csv", "s3://desk/nom/latest.parquet"]
    options = {"storage_options": {"endpoint_url": s3.meta.endpoint_url}}
    workspace = workspaces.reconfigure(workspace, deliveries=[{"path": path} | options for path in paths])
    assert watched_run(workspace, day(19)).name == "Degraded"
    assert [kind for kind, _ in receiver.alerts] == ["undelivered"] * 2
    assert "bucket does not exist" in receiver.alerts[0][1] and SECRET not in str(receiver.bodies)
    assert len(failures(workspace, "delivery")) == 2

    s3.create_bucket(Bucket="desk")
    assert failures(workspace, "delivery") == [] and "Contents" not in s3.list_objects(Bucket="desk")
    s3.put_bucket_versioning(Bucket="desk", VersioningConfiguration={"Status": "Enabled"})
    assert set(deliver(workspace.folder)["outcome"]) == {"delivered"}
    assert watched_run(workspace, day(19)).is_repeat
    written = [each["Key"] for each in s3.list_object_versions(Bucket="desk")["Versions"]]
    assert sorted(written) == ["nom/20240220_v1.csv", "nom/latest.parquet"]
    sent = pd.read_parquet(fetched(s3, "desk", "nom/latest.parquet"))
    assert sorted(sent["q50"]) == sorted(undisturbed["q50"])
    assert len(pd.read_csv(fetched(s3, "desk", "nom/20240220_v1.csv"))) == len(undisturbed)


def test_an_export_goes_to_a_bucket(workspace, s3):
    words = ["export", "forecasts", "--workspace", workspace.folder, "--output", "s3://archive/all.parquet"]
    refused = workspaces.command(*words)
    assert refused.returncode == 1 and "s3://archive/all.parquet" in refused.stderr
    assert "Traceback" not in refused.stderr and SECRET not in refused.stderr

    s3.create_bucket(Bucket="archive")
    done = workspaces.command(*words)
    assert done.returncode == 0 and "Unclosed" not in done.stderr, done.stderr
    workspaces.assert_same_forecasts(
        pd.read_parquet(fetched(s3, "archive", "all.parquet")), workspaces.exported(workspace)
    )
