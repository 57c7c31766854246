"""Meshes from pictures, as people save them."""

import numpy as np
import pytest
from firedrake import COMM_WORLD, SpatialCoordinate, assemble, ds, dx
from PIL import Image, ImageFilter

import firedrake_pf as pf
from firedrake_pf.parallel import on_root

GREY = np.zeros((8, 12), np.uint8)
GREY[:2, :4], GREY[4:6, 6:10] = 255, 128
NAMES = {0: "matrix", 128: None, 255: "stone"}
COLOURS = np.array([(0, 0, 90), (0, 200, 0), (255, 0, 0)], np.uint8)


def moments(mesh, region):
    part = dx(pf.tag(mesh, region), domain=mesh)
    size = assemble(1 * part)
    return [size, *(assemble(x * part) / size for x in SpatialCoordinate(mesh))]


def paletted():
    image = Image.fromarray(GREY // 127, "P")
    image.putpalette(COLOURS.ravel().tolist())
    return image


SAVED = {
    "grey.png": (lambda: Image.fromarray(GREY), NAMES),
    "grey.tif": (lambda: Image.fromarray(GREY), NAMES),
    "rgb.bmp": (lambda: Image.fromarray(GREY).convert("RGB"), NAMES),
    "rgba.png": (lambda: Image.fromarray(GREY).convert("RGBA"), {"black": "matrix", "#808080": None, "white": "stone"}),
    "grey palette.gif": (lambda: Image.fromarray(GREY).quantize(3), NAMES),
    "deep.png": (lambda: Image.fromarray(GREY.astype(np.uint16) * 257), {257 * key: x for key, x in NAMES.items()}),
    "indices.png": (paletted, {0: "matrix", 1: None, 2: "stone"}),
    "colours.png": (paletted, dict(zip(map(tuple, COLOURS), NAMES.values(), strict=True))),
}


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("name", SAVED)
def test_a_picture_gives_the_same_body_however_it_is_saved(name, folder):
    make, names = SAVED[name]
    on_root(COMM_WORLD, lambda: make().save(folder / name))
    mesh = pf.read_image(folder / name, 0.5, names=names)
    assert moments(mesh, "stone") == pytest.approx([2, 1, 3.5]) and moments(mesh, "matrix")[0] == pytest.approx(20)
    sides = [ds(pf.tag(mesh, side), domain=mesh) for side in ("left", "right", "bottom", "top")]
    assert [assemble(sum(SpatialCoordinate(mesh)) * side) for side in sides] == pytest.approx([8, 32, 18, 42])


def test_a_stack_has_its_first_picture_in_front(folder):
    stack = np.array([GREY, 0 * GREY, 0 * GREY])
    first, *rest = map(Image.fromarray, stack)
    first.save(folder / "stack.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    for number, image in enumerate([first, *rest]):
        image.save(folder / f"{number}.png")
    for source in (stack, folder / "stack.tif", sorted(folder.glob("*.png"))):
        mesh = pf.read_image(source, 1, names=NAMES)
        assert moments(mesh, "stone") == pytest.approx([8, 2, 7, 2.5])
        assert [assemble(1 * ds(pf.tag(mesh, side), domain=mesh)) for side in ("back", "front")] == pytest.approx(
            [96, 88]
        )


def test_islands_go_with_the_voids_unless_they_hold_on_across_the_seam():
    picture = np.ones((6, 9), int)
    picture[:, 6], picture[1:4, 1:4], picture[2, 2], picture[3, 3] = 0, 0, 1, 1
    areas = [
        moments(pf.read_image(picture, 1, names={0: None, 1: "solid"}, periodic=x), "solid")[0] for x in (False, True)
    ]
    assert areas == pytest.approx([28, 40])
    with pytest.raises(pf.InputError, match="the largest is only 50%"):
        pf.read_image([[1, 0, 1]], 1, names={0: None, 1: "solid"})


def test_regions_are_called_by_their_values_by_default():
    assert moments(pf.read_image(GREY, 1), "128")[0] == pytest.approx(8)


def test_what_is_no_segmented_picture_is_refused(folder):
    x, y = np.ogrid[:60, :60]
    disc = Image.fromarray(np.uint8(255) * (np.hypot(x - 30, y - 30) < 20))
    disc.save(folder / "lossy.png", format="JPEG")
    disc.filter(ImageFilter.GaussianBlur(1)).save(folder / "smooth.png")
    disc.resize((45, 45)).save(folder / "shrunk.png")
    (folder / "cut.png").write_bytes((folder / "smooth.png").read_bytes()[:200])
    for name, message in {
        "lossy": "JPEG",
        "smooth": "not segmented",
        "shrunk": "not segmented",
        "cut": "Cannot read",
    }.items():
        for names in (None, {0: "a", 255: "b"}):
            with pytest.raises(pf.InputError, match=message):
                pf.read_image(folder / f"{name}.png", 1, names=names)
    refused = {"lacks the picture's values 128": (GREY, {0: "a", 255: "b"}), "all void": (0 * GREY, {0: None})}
    refused |= {"colours or a stack": (COLOURS[GREY // 127], None), "not finite": (np.nan * GREY, None)}
    refused["too large for the memory"] = np.broadcast_to(0, (5000,) * 3), None
    for message, (image, names) in refused.items():
        with pytest.raises(pf.InputError, match=message):
            pf.read_image(image, 1, names=names)
