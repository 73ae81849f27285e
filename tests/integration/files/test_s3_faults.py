"""Which of S3's errors are waited out, and which end a job at once."""

import pickle

import pytest
import s3fs

from demultiple import InputError
from demultiple.engine.tasks import attempt
from demultiple.files import faults, storage
from servers import FaultyS3

FILE = "s3://bucket/line.sgy"


@pytest.fixture(scope="module")
def server():
    with FaultyS3() as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", server.url)
        patch.setenv("AWS_MAX_ATTEMPTS", "1")
        patch.setattr(s3fs.S3FileSystem, "retries", 1)
        s3fs.S3FileSystem.clear_instance_cache()
        yield server
        s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def s3(server, monkeypatch):
    """It has answered once."""
    monkeypatch.setattr(faults, "_away_since", {})
    monkeypatch.setattr(faults, "OUTAGE_S", 2)
    server.errors.clear()
    assert storage.read_range(FILE, 0, 4) == b"data"
    server.requests.clear()
    return server


@pytest.mark.parametrize(
    ("status", "code"),
    [
        (400, "KMS.DisabledException"),
        (400, "InvalidToken"),
        (400, "ExpiredToken"),
        (403, "QuotaExceeded"),
        (409, "InvalidBucketState"),
        (451, "UnavailableForLegalReasons"),
    ],
)
@pytest.mark.parametrize("writes", [False, True])
def test_a_refusal_fails_at_once_with_its_cause(s3, status, code, writes):
    s3.errors = [(status, code)] * 99
    failure = attempt(
        lambda: storage.write_whole(FILE, b"new") if writes else storage.read_range(FILE, 0, 4)
    )
    assert len(s3.requests) == 1
    error = pickle.loads(pickle.dumps(failure.error))
    assert isinstance(error, InputError)
    assert f"{status} {code}: The reason." in str(error)


@pytest.mark.parametrize(
    ("status", "code"),
    [
        (400, "RequestTimeout"),
        (400, "ThrottlingException"),
        (409, "OperationAborted"),
        (429, "AnyName"),
        (500, "InternalError"),
        (502, "AnyName"),
        (503, "SlowDown"),
    ],
)
def test_an_outage_or_throttling_is_waited_out(s3, status, code, caplog):
    s3.errors = [(status, code)]
    assert storage.read_range(FILE, 0, 4) == b"data"
    assert "waiting" in caplog.text


def test_a_first_request_that_is_throttled_is_waited_out(s3):
    faults._away_since.clear()
    s3.errors = [(503, "SlowDown")]
    assert storage.read_range(FILE, 0, 4) == b"data"


def test_a_refused_output_is_bad_input(cli, s3, line):
    s3.errors = [(402, "PaymentRequired")] * 99
    done = cli("run", line.gathers, "--nmo-applied", "-o", "s3://bucket/out")
    done.refused("s3://bucket", "402")
    assert "waiting" not in done.err
