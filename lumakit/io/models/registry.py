"""The models that Lumakit ships or can fetch, and where they are kept."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lumakit.errors import FileError, cause_of
from lumakit.roles import ModelRole

# The statistics of red, green and blue in ImageNet, by which many networks expect their input to be normalised.
IMAGENET_MEAN = (0.485, 0.456, 0.406)
IMAGENET_DEVIATION = (0.229, 0.224, 0.225)
# A download fails after this long without an answer. It is read, and its progress shown, in chunks of this size.
TIMEOUT_SECONDS = 30
CHUNK_BYTES = 65536


@dataclass(frozen=True)
class ModelSpec:
    """How to feed a network, and what a depth model's `output` is.

    RGB in 0..1 is normalised by `mean` and `deviation`. Where the graph leaves height and width open, a picture is
    scaled to about `size` × `size` pixels in area, with each side a multiple of `multiple`.
    The fields' names are part of stored --update records, so renaming one would make every such record stale.
    """

    mean: tuple[float, ...] = (0, 0, 0)
    deviation: tuple[float, ...] = (1, 1, 1)
    size: int = 384
    multiple: int = 32
    output: str = "disparity"


# The weights of lowlight's exposure meter.
METER_MODEL = Path(__file__).with_name("meter.npz")
# The shipped network, and the size that it was last trained at.
SCENE_MODEL = Path(__file__).with_name("scene.onnx")
SCENE_SPEC = ModelSpec(size=288, multiple=32)
# NIQE's model of pristine pictures: a row of means, and then the covariance.
NIQE_MODEL = Path(__file__).with_name("niqe.npy")


@dataclass(frozen=True)
class ModelEntry:
    """A model that can be fetched. `size` is that of its file, in bytes."""

    name: str
    role: ModelRole
    title: str
    licence: str
    size: int
    url: str
    sha256: str
    spec: ModelSpec

    @property
    def path(self) -> Path:
        return models_folder() / f"{self.name}.onnx"


# Within a role, the best model comes first.
ENTRIES = (
    ModelEntry(
        name="depth",
        role=ModelRole.DEPTH,
        title="Depth Anything V2 Small",
        licence="Apache-2.0",
        size=99_060_839,
        url="https://huggingface.co/onnx-community/depth-anything-v2-small/resolve/"
        "4472b7362082ad9968fee890ca0f1e5aca36b93d/onnx/model.onnx",
        sha256="afb6a5c28f3b6bf1618c6e43f02073ef9dfdc70e937502d51603e57b0a1df10c",
        spec=ModelSpec(IMAGENET_MEAN, IMAGENET_DEVIATION, size=518, multiple=14),
    ),
    ModelEntry(
        name="midas",
        role=ModelRole.DEPTH,
        title="MiDaS v2.1 small",
        licence="MIT",
        size=66_764_249,
        url="https://github.com/isl-org/MiDaS/releases/download/v2_1/model-small.onnx",
        sha256="2d8c6cb8f415229daf1eb041024208e2608c9f98e17c81cc7c6ecb449c56fd58",
        spec=ModelSpec(size=256),
    ),
    ModelEntry(
        name="sky",
        role=ModelRole.SKY,
        title="U²-Net for skies",
        licence="MIT",
        size=175_997_079,
        url="https://huggingface.co/JianyuanWang/skyseg/resolve/3ba8c6df1d9ba9ff26f637c7ba9568ac11a9aa7f/skyseg.onnx",
        sha256="ab9c34c64c3d821220a2886a4a06da4642ffa14d5b30e8d5339056a089aa1d39",
        spec=ModelSpec(IMAGENET_MEAN, IMAGENET_DEVIATION, size=320),
    ),
)


def models_folder() -> Path:
    """Where fetched models are kept."""
    import platformdirs

    if chosen := os.environ.get("LUMAKIT_MODELS"):
        return Path(chosen)
    # Up to version 0.2, every system used Linux's folder.
    as_on_linux = Path(os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share"), "lumakit", "models")
    return as_on_linux if os.path.isdir(as_on_linux) else platformdirs.user_data_path("lumakit", False) / "models"


def default_model(role: ModelRole) -> str | None:
    """The path of the best fetched model for a role, if there is one."""
    for entry in ENTRIES:
        if entry.role == role and os.path.isfile(entry.path):
            return str(entry.path)
    return None


def find_model(name_or_path: str) -> str:
    """A model's file, from its path or from the name of a fetched model."""
    if os.path.isfile(name_or_path):
        return name_or_path
    entry = next((entry for entry in ENTRIES if entry.name == name_or_path), None)
    if entry is None:
        raise FileError(name_or_path, "no such model file")
    if not os.path.isfile(entry.path):
        raise FileError(name_or_path, f"this model is not fetched yet; run 'lumakit models fetch {entry.name}'")
    return str(entry.path)


def known_spec(path: str) -> ModelSpec:
    """A listed model's spec, or else the default. The file is known by its size, wherever it was put."""
    file_size = os.path.getsize(path)
    return next((entry.spec for entry in ENTRIES if entry.size == file_size), ModelSpec())


def description_path(model_path: str) -> Path:
    """The YAML file beside a model, in which a user may give its spec."""
    return Path(model_path).with_suffix(".yaml")


def fetch(entry: ModelEntry, progress: bool, url: str | None = None) -> Path:
    """Download a model unless it is there, and check it. A bad or partial download never takes the model's name."""
    import pooch

    pooch.get_logger().setLevel("ERROR")
    url = url or entry.url
    try:
        downloader = pooch.HTTPDownloader(progressbar=progress, timeout=TIMEOUT_SECONDS, chunk_size=CHUNK_BYTES)
        checksum = f"sha256:{entry.sha256}"
        path = pooch.retrieve(url, checksum, entry.path.name, models_folder(), _apply_umask, downloader)
    except ValueError as error:
        cause = "the download does not match its checksum, and was deleted" if "hash" in str(error) else cause_of(error)
        raise FileError(url, cause) from error
    except OSError as error:
        raise _explain_failed_download(error, entry, url) from error
    return Path(path)


def _apply_umask(path: str, action: str, _pooch: object) -> str:
    """Give a download the mode of any new file. Pooch leaves it readable by its owner alone."""
    was_there_already = action == "fetch"
    if not was_there_already:
        umask = os.umask(0o077)  # It can be read only by setting it.
        os.umask(umask)
        with suppress(OSError):  # Some file systems have no modes.
            os.chmod(path, 0o666 & ~umask)
    return path


def _explain_failed_download(error: OSError, entry: ModelEntry, url: str) -> FileError:
    """Errors of the disk, of the connection and of the server all arrive as OSError."""
    if error.errno and error.filename:
        return FileError(models_folder(), f"cannot write: {cause_of(error)}; set LUMAKIT_MODELS to another folder")
    response = getattr(error, "response", None)
    if response is None:
        cause = "cannot connect; is this machine offline?"
    else:
        cause = f"the server answered {response.status_code}."
    return FileError(url, f"{cause} You can also download it elsewhere and copy it to {entry.path}")
