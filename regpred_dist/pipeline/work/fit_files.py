"""A worker's side of stored fits. Where it can reach their folder, no fit passes the driver."""

from collections.abc import Mapping

from ...forecasters.own.packing import Packed
from ...run_folder.fits import decode_fits, encode_fits
from ...storage.folder import Folder
from ...support.versions import pickle_versions
from ..planning.jobs import Fit


def write_fit(file: str, fits: Mapping[str, Packed], folder: str | None) -> Fit:
    """Write a task's fits to `folder`. Without a folder, return their bytes for the driver."""
    versions = pickle_versions(name for each in fits.values() for name in each.libraries)
    content = encode_fits({key: each.content for key, each in fits.items()}, versions)
    if folder is None:
        return Fit(file, content=content)
    Folder(folder).write(file, content)
    return Fit(file)


def read_fit(fit: Fit, folder: str | None) -> dict[str, Packed]:
    """Return the fits as `Context.fits` holds them. Nothing is unpickled here."""
    content = fit.content or (folder and Folder(folder).read(fit.file)) or b""
    try:
        return {key: Packed.stored(each) for key, each in decode_fits(content).items()}
    except ValueError:
        raise ValueError(
            f"The stored fit {fit.file} is damaged. Remove that file, and it is fitted again."
        ) from None
