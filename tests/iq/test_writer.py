import numpy as np
import pytest
import sigmf

from swipt_phy.base.errors import InputError
from swipt_phy.iq import Extension, RecordingWriter, open_capture, read_metadata

TUNING = {"sample_rate_hz": 20e6, "carrier_hz": 5.8e9}


@pytest.mark.parametrize(
    ("scale", "dtype", "values"),
    [
        (("cs8", 127), "i1", [127, -127, 32, 0, 127, -127]),
        (("cs16", 2047), "<i2", [2047, -2047, 512, 0, 2047, -2047]),
        (("cs16", 32767), "<i2", [32767, -32767, 8192, 0, 32767, -32767]),
        (("cf32", 1), "<f4", [1, -1, 0.25, 0, 1, -1]),
    ],
)
def test_samples_are_in_the_radios_scale_and_never_wrap(tmp_path, scale, dtype, values):
    with RecordingWriter(tmp_path / "tx", *scale, **TUNING) as writer:
        writer.write([1 - 1j, 0.25])
        writer.write([])
        writer.write([1.01 - 300j])
    assert np.fromfile(writer.data_path, dtype).tolist() == values
    assert (writer.n_samples, writer.clipped_values) == (3, 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [("cs8", 127), ("cs16", 32767), ("cf32", 1)])
def test_the_sigmf_package_validates_and_reads_a_recording(tmp_path, scale):
    samples = np.random.default_rng(1).uniform(-1, 1, (2, 600)).view(complex)
    extension = Extension(name="demo", version="1.0.0", fields={"sizes": np.arange(2)})
    with RecordingWriter(tmp_path / "tx", *scale, **TUNING, n_channels=2, extension=extension) as writer:
        writer.write(samples[:, :100])
        writer.write(samples[:, 100:])
        writer.annotate(np.int64(100), 200, "second", (-1e6, 2e6))
        writer.annotate(0, 100, "first")
    theirs = sigmf.sigmffile.fromfile(str(writer.meta_path))  # checks the SHA-512
    theirs.validate()
    np.testing.assert_allclose(theirs.read_samples().T, samples, atol=0.02)
    assert theirs.get_annotations()[1]["core:freq_upper_edge"] == 5.802e9
    ours = open_capture(writer.data_path, channel=1)
    np.testing.assert_array_equal(next(ours.blocks(999)), theirs.read_samples()[:, 1])
    assert (ours.sample_rate_hz, ours.carrier_hz, ours.warnings) == (20e6, 5.8e9, [])
    metadata = read_metadata(writer.meta_path)
    assert (metadata.extension("demo"), metadata.extension_version("demo")) == ({"sizes": [0, 1]}, "1.0.0")


def test_a_collection_that_sigmf_wrote_opens(tmp_path):
    for name, level in (("tx", 0.5), ("mobile-1", 0.25)):
        with RecordingWriter(tmp_path / name, "cf32", 1, **TUNING) as writer:
            writer.write([level])
    path = tmp_path / "all.sigmf-collection"
    sigmf.SigMFCollection(["tx.sigmf-meta", "mobile-1.sigmf-meta"], base_path=tmp_path).tofile(path)
    assert next(open_capture(path, recording="mobile-1").blocks(1)) == 0.25
    assert next(open_capture(path).blocks(1)) == 0.5
    warning = open_capture(path).warnings[0]
    assert warning.code == "first-recording-only"
    assert "'mobile-1'" in warning


def test_a_failed_recording_leaves_nothing_and_an_old_one_stays(tmp_path):
    def record(samples):
        with RecordingWriter(tmp_path / "tx", "cs8", 127, **TUNING) as writer:
            writer.write([1])
            writer.write(samples)

    with pytest.raises(ValueError, match="finite"):
        record([np.nan])
    assert list(tmp_path.iterdir()) == []
    record([])
    with pytest.raises(InputError, match="already exists"):
        record([1])
    assert open_capture(tmp_path / "tx").n_samples == 1
