"""The values of a segmented picture, from files or an array, and the regions that they stand for."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageColor, ImageOps, ImageSequence
from scipy import ndimage

from ..errors import InputError

Names = Mapping[Any, str | None]

_SEGMENT = "Segment it first, with a threshold for each phase and no smoothing, and save it as PNG or TIFF."
_MOST_VALUES, _MOST_LISTED = 10_000, 8


def read_regions(
    image: Any, names: Names | None, check_size: Callable[[Sequence[int]], None]
) -> tuple[np.ndarray, list]:
    """For each pixel its place in a list of names, and that list. ``check_size`` sees the shape before it is read."""
    known = None if names is None else {_key(key): name for key, name in names.items()}
    is_files = isinstance(image, list | tuple) and len(image) and all(isinstance(x, str | os.PathLike) for x in image)
    if is_files or isinstance(image, str | os.PathLike):
        readings: Iterable[np.ndarray] = _of_files(image if is_files else [image], check_size)
    else:
        readings = [_of_array(np.asarray(image), known, check_size)]
    first = None
    for reading in readings:
        values, places = _distinct(reading)
        if known is not None and set(values) <= known.keys():
            return places, [known[value] for value in values]
        first = first or (values, places)
    assert first is not None
    _check_segmented(*first, known)
    return first[1], [
        "#" + bytes(map(int, value)).hex() if isinstance(value, tuple) else f"{value:.10g}" for value in first[0]
    ]


def _key(key: Any) -> Any:
    """A grey value or a colour, in the form that ``_distinct`` gives it."""
    try:
        colour = tuple(np.atleast_1d(ImageColor.getrgb(key) if isinstance(key, str) else key).tolist())
    except ValueError:
        raise InputError(f"names maps the picture's values to names, and {key!r} is no number and no colour.") from None
    colour = colour[:3] if colour[3:] == (255,) else colour
    return colour[0] if len(colour) < 4 and len(set(colour)) == 1 else colour


def _of_array(array: np.ndarray, known: Names | None, check_size: Callable[[Sequence[int]], None]) -> np.ndarray:
    """With an axis for the channels."""
    is_coloured = array.ndim == 4 or (array.ndim == 3 and any(isinstance(key, tuple) for key in known or ()))
    if array.ndim == 3 and array.shape[2] in (3, 4) and known is None:
        raise InputError(
            f"An array of shape {array.shape} may be colours or a stack. Give names, by colour or by value."
        )
    array = array if is_coloured else array[..., None]
    if array.dtype.kind not in "biuf" or array.ndim not in (3, 4) or array.shape[-1] not in (1, 3, 4) or not array.size:
        raise InputError("read_image takes a file, a list of files, or an array of numbers with 2 or 3 axes.")
    check_size(array.shape[:-1])
    if not np.isfinite(array).all():
        raise InputError("The array has values that are not finite. Give a void a number, and the name None.")
    return array


def _of_files(paths: Sequence[Any], check_size: Callable[[Sequence[int]], None]) -> Iterator[np.ndarray]:
    """The values as they are seen, and then any that are stored in their place: a palette's indices, or bits."""
    frames = []
    for path in paths:
        try:
            with Image.open(path) as file:
                if file.format in ("JPEG", "MPO") or file.info.get("compression") in ("jpeg", "tiff_jpeg"):
                    raise InputError(f"{path} is a JPEG, which blurs edges, so it is not segmented. {_SEGMENT}")
                depth = len(paths) * getattr(file, "n_frames", 1)
                check_size([depth] * (depth > 1) + [file.height, file.width])
                frames += [ImageOps.exif_transpose(frame) for frame in ImageSequence.Iterator(file)]
        except InputError:
            raise
        except Image.DecompressionBombError as error:
            raise InputError(f"The picture {path} is too large for the memory. Crop or shrink it. {error}") from None
        except Exception as error:  # a damaged file fails in many ways
            raise InputError(f"Cannot read the picture {path}: {getattr(error, 'strerror', None) or error}.") from None
    if len(sizes := {frame.size for frame in frames}) > 1:
        raise InputError(f"The pictures of a stack must have one size, and these have {sorted(sizes)}.")

    def stacked(arrays: list[np.ndarray]) -> np.ndarray:
        return np.atleast_3d(arrays[0]) if len(arrays) == 1 else np.array([np.atleast_3d(each) for each in arrays])

    is_deep = any(frame.mode.startswith(("I", "F")) for frame in frames)
    yield stacked([np.asarray(frame.convert("F" if is_deep else "RGBA")) for frame in frames])
    if all(frame.mode in ("P", "1") for frame in frames):
        yield stacked([np.asarray(frame).astype(int) for frame in frames])


def _distinct(array: np.ndarray) -> tuple[list, np.ndarray]:
    """The values, and each pixel's place among them. What cannot be seen has one colour."""
    rows = array.reshape(-1, array.shape[-1])
    rows = np.ascontiguousarray(rows * (rows[:, 3:] != 0).all(axis=1, keepdims=True) + 0)
    _, first, places = np.unique(rows.view(f"V{rows[0].nbytes}"), return_index=True, return_inverse=True)
    if len(first) > _MOST_VALUES:
        raise InputError(f"The picture has {len(first):,} values, so it is not segmented. {_SEGMENT}")
    order = np.lexsort(rows[first].T[::-1])
    return [_key(row) for row in rows[first[order]]], np.argsort(order)[places].reshape(array.shape[:-1])


def _check_segmented(values: list, places: np.ndarray, known: Names | None) -> None:
    """Smoothing and noise leave values that fill no square of four pixels."""
    size = [1] * (places.ndim - 2) + [2, 2]
    is_flat = ndimage.minimum_filter(places, size) == ndimage.maximum_filter(places, size)
    thin = len(values) - len(np.unique(places[..., 1:, 1:][is_flat[..., 1:, 1:]]))
    if thin > max(len(values) / 2, 2):
        raise InputError(
            f"The picture is not segmented: {thin} of its {len(values)} values are only in specks or along edges. "
            f"{_SEGMENT} If they are meant, give each in names."
        )
    if known is not None:
        missing = [value for value in values if value not in known]
        listed = ", ".join(map(str, missing[:_MOST_LISTED])) + ", ..." * (len(missing) > _MOST_LISTED)
        raise InputError(f"names lacks the picture's values {listed}. Add them, unless the picture is not segmented.")
